"""Arrays in, a model out: expansions, kernels, cross-validation and sensitivity."""
