"""What the outputs may be, for all that the runs can tell, with errors that go together nearby.

unknowns.py has one output or one gate, and joint.py all that a formula needs. figures.py works
with them. Questions search them in normal space, and sample it with a mixture.
"""
