"""Users' tables, as arrays. Text, numbers and headers are read by rpce_adapters.parsing."""
