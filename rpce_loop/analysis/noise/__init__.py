"""Noise that nobody has declared: whether an output has some, and what it would do to a figure."""
