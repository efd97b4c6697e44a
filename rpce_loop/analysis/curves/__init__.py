"""Figures along a curve or over a field, and of the numbers that formulas take from one."""
