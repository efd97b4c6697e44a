"""What other programs read: tables, and the surrogate as a module."""
