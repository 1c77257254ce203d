from pathlib import Path

import xarray as xr
from numpy.testing import assert_allclose


def test_the_option_that_an_ambiguous_map_asks_for_exists(command):
    Path("t2.txt").write_text("1,250\t1,500\n1,750\t2,000\n")
    words = ("map", "nv-paper", "--layer", "t2_star=t2.txt:us")
    assert "--decimal" in command.refusal(*words)
    command.text(*words, "--decimal", "comma", "--out", "map.nc")
    with xr.open_dataset("map.nc", decode_timedelta=False) as saved:
        assert_allclose(saved.t2_star, [[1.25e-6, 1.5e-6], [1.75e-6, 2e-6]], atol=0)
