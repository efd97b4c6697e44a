"""Reliability analysis: the probability of an event, however small, with an interval."""
