"""A surrogate in, figures out: its accuracy, its distribution and its indices."""
