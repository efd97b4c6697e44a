"""How a simulator is called, and where it runs.

Every run's supervisor imports this package, so this file stays light.
"""

from rpce_adapters.errors import SetupError

__all__ = ["SetupError"]
