"""Gaussian processes (kriging): a kernel and a warp, at their maximum-likelihood parameters.

Source: Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, MIT Press.

The report's sliders replay a trace of `predict` and `spread` (views/report/what_if/tracing.py). So
the code on their way does not branch on a point's values, and solves through `linear_algebra`.
"""
