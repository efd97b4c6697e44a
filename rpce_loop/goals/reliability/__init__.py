"""The chance of an event, however small, with an interval.

event.py says how near each point is to it. sampling.py covers it, where climbing.py finds it.
reckoning.py adds up, and estimate.py allows for failed runs. sweep.py and likeliest.py say more.
"""
