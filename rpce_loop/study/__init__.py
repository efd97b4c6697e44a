"""What is studied, and the runs that have been made of it, as plain data that is quick to load."""
