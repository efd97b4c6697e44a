"""Other packages' backends import these from here."""

from rpce_adapters.running.states import ABSENT, Flight, Result

__all__ = ["ABSENT", "Flight", "Result"]
