import pytest

from workbench import ROOT


@pytest.mark.parametrize("top", ["rpce_loop", "adapters", "simulators", "tests"])
def test_no_folder_has_more_than_fourteen_files(top):
    folders = {path.parent for path in (ROOT / top).rglob("*.py")}
    sizes = {folder: sum(path.is_file() for path in folder.iterdir()) for folder in folders}
    assert sizes
    assert {folder: size for folder, size in sizes.items() if size > 14} == {}
