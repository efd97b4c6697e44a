"""Curves and fields: each run becomes a few numbers, and each number gets a surrogate.

given        curves as a Python program gives them
crashes      which of them were cut short
axes         comparing axes, and moving a curve from one to another
layout       one axis for curves with their own steps and ends
alignment    shifting and stretching them until their features meet
forms        a curve as a shape and some extras, such as its size; and back
predictor    the principal components of the shapes, and the regressions on them
reduction    the curves of a fit, and the numbers and regressions that stand for them
choosing     the form and the regressions, for one set of runs
cheap        those regressions again, leaning on cheaper levels
resampling   choosing a layout
runs         the runs' curves on one axis
fitted       all that again for each outer fold
"""
