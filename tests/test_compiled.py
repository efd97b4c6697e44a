"""Both packages that compile kernels go on when numba's cache fails."""

import errno
import runpy

import numba
import pytest
from numba.core import caching

from rpce_loop.compiled import compiled as for_fits
from rpce_simulators.fdtd.compiled import compiled as for_fdtd


def refuse(*_):
    raise OSError(errno.EDQUOT, "Disk quota exceeded")


@pytest.fixture(params=[for_fits, for_fdtd], ids=["fit", "fdtd"])
def from_cache(request, tmp_path, monkeypatch):
    """Runs a kernel as a new process would, and says whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (source := tmp_path / "kernel.py").write_text("def triple(x):\n    return 3 * x\n")

    def run(expected=42):
        kernel = request.param(runpy.run_path(str(source), run_name=__name__)["triple"])
        assert kernel(14) == expected
        return bool(kernel.stats.cache_hits)

    return run


def test_a_full_quota_only_costs_the_cache(from_cache, monkeypatch):
    with monkeypatch.context() as full:
        full.setattr(caching, "open", refuse, raising=False)
        assert [from_cache(), from_cache()] == [False, False]
    assert [from_cache(), from_cache()] == [False, True]


@pytest.mark.parametrize("share", [0, 0.5])
@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_file_cut_short_is_written_again(from_cache, tmp_path, files, share):
    from_cache()
    (path,) = tmp_path.rglob(files)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert [from_cache(), from_cache()] == [False, True]


def test_an_index_that_can_be_neither_read_nor_replaced_is_passed_by(from_cache, tmp_path):
    from_cache()
    (path,) = tmp_path.rglob("*.nbi")
    path.unlink()
    path.mkdir()
    assert [from_cache(), from_cache()] == [False, False]


def test_a_save_that_fails_half_way_does_not_revive_an_older_kernel(
    from_cache, tmp_path, monkeypatch
):
    source = tmp_path / "kernel.py"
    current = source.read_text()
    source.write_text(current.replace("3 * x", "1000 * x"))
    from_cache(expected=14000)
    source.write_text(current)
    with monkeypatch.context() as full:
        full.setattr(caching.IndexDataCacheFile, "_save_data", refuse)
        from_cache()
    assert [from_cache(), from_cache()] == [False, True]
