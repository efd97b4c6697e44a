import pytest

from adapters.rig import Rig


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path / "campaign")
    yield rig
    rig.close()
