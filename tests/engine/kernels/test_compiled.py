import runpy
from types import SimpleNamespace

import pytest
from numba.core import caching

from qtwin_support.display import progress
from qtwin_support.engine.kernels import compiled

SOURCE = """
from qtwin_support.engine.kernels.compiled import compiled

@compiled()
def double(x):
    return 2 * x
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the function as a new process would find it."""
    (tmp_path / "loops.py").write_text(SOURCE)
    monkeypatch.setattr(caching.config, "CACHE_DIR", str(tmp_path / "cache"))
    return lambda: runpy.run_path(str(tmp_path / "loops.py"), run_name="__main__")["double"]


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_made_again(fresh, tmp_path, damaged):
    fresh()(1)
    (file,) = tmp_path.rglob(damaged)
    file.write_bytes(b"")
    assert fresh()(2) == 4
    again = fresh()
    assert again(3) == 6 and again.stats.cache_hits


def test_no_folder_can_hold_the_cache(fresh, tmp_path, monkeypatch):
    for name in ("cache", "__pycache__", "home"):
        (tmp_path / name).touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    double = fresh()
    assert double(2) == 4 and double.stats.cache_path is None


def test_the_cache_goes_missing_before_it_is_written(fresh, tmp_path):
    double = fresh()
    (tmp_path / "cache").rename(tmp_path / "gone")
    (tmp_path / "cache").touch()
    assert double(2) == 4


def test_only_a_first_run_says_that_it_is_compiling(fresh, capfd):
    for expected in (1, 0):
        progress.say_once.cache_clear()
        double = fresh()
        double(1), double(1.0)
        out, err = capfd.readouterr()
        assert not out and err.count("compiling") == expected


@pytest.mark.parametrize("live", [False, True])
def test_a_notebook_hears_of_compiling_only_if_someone_watches(fresh, capfd, monkeypatch, live):
    kernel = SimpleNamespace(get_parent=lambda: {"content": {"allow_stdin": live}})
    monkeypatch.setattr(progress, "_kernel", lambda: kernel)
    progress.say_once.cache_clear()
    fresh()(1)
    assert ("compiling" in capfd.readouterr().err) == live


def test_a_change_elsewhere_in_the_engine_empties_the_cache(fresh, tmp_path, monkeypatch):
    (tmp_path / "engine").mkdir()
    monkeypatch.setattr(compiled, "_ENGINE", tmp_path / "engine")
    monkeypatch.setattr(compiled, "_engine_digest", compiled._engine_digest.__wrapped__)
    hits = []
    for helper in ("LANES = 8", "LANES = 8", "LANES = 4"):
        (tmp_path / "engine" / "lanes.py").write_text(helper)
        (double := fresh())(1)
        hits.append(bool(double.stats.cache_hits))
    assert hits == [False, True, False]


def test_a_numba_with_other_private_parts_runs_without_a_cache(fresh, monkeypatch):
    monkeypatch.setattr(caching, "IndexDataCacheFile", lambda **_: object())
    double = fresh()
    assert double(2) == 4 and double.stats.cache_path is None
    monkeypatch.setattr(compiled, "njit", lambda **_: lambda function: function)
    assert fresh()(2) == 4
