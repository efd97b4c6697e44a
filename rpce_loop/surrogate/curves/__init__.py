"""Curves and fields by proper orthogonal decomposition (POD, or principal components).

Each run's curve becomes a few *numbers*: any ends that vary, the *extras* of its form, and the
*scores* of its shape on the modes. Each number gets a regression on the inputs.

given          curves as a Python program gives them
crashes        which of them were cut short
axes           comparing axes, and moving a curve from one to another
layout         one axis for curves with their own steps and ends (landmark registration)
resampling     choosing that layout
runs           the runs' curves on one axis
registration   shifting and stretching curves until their features meet
forms          a curve as a shape and some extras, such as its size; and back
pod            POD by snapshots, and gappy POD
predictor      the modes, and the way from predicted numbers back to a curve
selection      choosing the form and the regressions, for one set of runs
multifidelity  those regressions again, by co-kriging on lower fidelities
fitted         the surrogate, and all of the above again for each outer fold

Shapes: T values along the axis, K modes, and J numbers.
"""
