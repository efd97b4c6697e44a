"""What people read: the terminal, the report, and tables in and out."""
