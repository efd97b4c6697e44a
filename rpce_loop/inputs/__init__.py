"""The inputs: their distributions, their Gaussian copula, and designs of points among them.

space.py joins the distributions and the copula. nataf.py maps them to standard normal space, and
standard.py to the coordinates of the polynomials. foreign.py and frames.py read what a Python
program gives, assumed.py guesses distributions from a table, and carrying.py keeps runs through an
edit.
"""
