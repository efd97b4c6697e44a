"""Typed access to a TOML table, in the words that this package uses for an unknown name."""

from rpce_adapters.parsing import fields
from rpce_loop import errors


class Fields(fields.Fields):
    suggest = staticmethod(errors.suggest)
    unknown = "'{}' is unknown"
