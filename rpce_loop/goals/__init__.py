"""What the runs are for: accuracy, reliability, optimisation and calibration.

Each implements `Goal` in protocol.py, and registry.py lists those that a campaign file can name.
`status` imports them all, so they import scipy only inside the methods that are given a fit.
"""
