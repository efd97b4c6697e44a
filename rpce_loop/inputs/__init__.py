"""Distributions, their dependence, standard space and Latin hypercubes."""
