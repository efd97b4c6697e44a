"""Which inputs explain some measurements.

misfit.py has the likelihood, tempering.py samples with it, and posterior.py says how much the
surrogates' errors matter. sufficient.py shortens long data, outliers.py screens them, and
findings.py sums the draws up.
"""
