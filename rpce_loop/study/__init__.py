"""What is studied, the runs that were made of it and the history of its fits.

All of it is plain data that loads without scipy.
"""

from rpce_loop.study.definition import LEVEL, Study, Value

__all__ = ["LEVEL", "Study", "Value"]
