"""Runs in, a surrogate out: the parts, their blend, and its validation on held-out runs."""
