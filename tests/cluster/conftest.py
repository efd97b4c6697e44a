import pytest

from adapters.conftest import rig
from adapters.rig import execution_for

__all__ = ["client", "rig"]


@pytest.fixture
def client():
    from distributed import Client

    with Client(execution_for("dask")["scheduler"], set_as_default=False) as client:
        yield client
