"""Whole-body SAR by the finite-difference time-domain method; see docs/sar.md."""
