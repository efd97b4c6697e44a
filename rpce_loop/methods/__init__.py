"""Textbook algorithms on plain functions and arrays. They know nothing of surrogates or runs.

A point u is a row of standard normal space, as in `inputs/nataf.py`. A *margin* is a limit state
function with the sign of a formula's condition: m(u) = −g(u), which is positive in the event.
"""
