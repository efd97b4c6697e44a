"""Constrained Bayesian optimisation: the best or the worst case."""
