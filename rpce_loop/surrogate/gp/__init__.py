"""Gaussian processes: each part is a kernel and a warp, at their likeliest parameters."""
