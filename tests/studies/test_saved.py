import json
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_allclose

import qtwin_support as qtwin

RESULTS = {
    "one device": lambda: qtwin.budget(qtwin.load("nv-lab", t1="inf", name="µ <b>")),
    "no drift": lambda: qtwin.budget(qtwin.load("nv-paper", drift={})),
    "a grid": lambda: qtwin.budget("nv-paper", sweep={"tau": [1e-6, 2e-6], "drift.leakage": [0, 1e-5, 2e-5]}),
    "paired": lambda: qtwin.budget("nv-paper", sweep={"tau": xr.DataArray([1e-6, 2e-6], {"d": ["a", "b"]})}),
    "contrast": lambda: qtwin.contrast("nv-lab", sweep={"laser_power": [1e-3, 2e-3]}),
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
@pytest.mark.parametrize("name", ["run_0.1K", "my run.nc"])
def test_a_result_comes_back_whole_under_its_own_name(tmp_path, make, name):
    result = make()
    result.save(tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    loaded = qtwin.load_result(tmp_path / name)
    xr.testing.assert_identical(loaded.data, result.data)
    assert (type(loaded), loaded.device, repr(loaded), loaded.to_dict()) == (
        type(result),
        result.device,
        repr(result),
        result.to_dict(),
    )


def test_plain_xarray_sees_units_and_provenance(tmp_path):
    qtwin.budget("nv-paper", sweep={"tau": [1e-6]}).save(tmp_path / "a.nc")
    data = xr.load_dataset(tmp_path / "a.nc")
    assert (data.sensitivity.units, data.tau.units, data.tau.dtype) == ("T/Hz^0.5", "s", float)
    assert (data.qtwin_format, data.qtwin_version, data.backend, data.seed) == (
        1,
        qtwin.__version__,
        "cpu",
        0,
    )
    assert json.loads(data.attrs["device"])["t2_star"] == "1.5e-06 s"


def test_a_crash_while_saving_keeps_the_old_file(tmp_path, monkeypatch):
    def crash(_):
        raise KeyboardInterrupt

    (tmp_path / "a.nc").write_text("old")
    monkeypatch.setattr("os.fsync", crash)
    with pytest.raises(KeyboardInterrupt):
        qtwin.budget("nv-paper").save(tmp_path / "a.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_result_of_format_1_still_opens():
    result = qtwin.load_result(Path(__file__).parents[1] / "samples/budget-format-1.nc")
    assert_allclose(
        result.data.bias, qtwin.budget(result.device, sweep={"tau": result.data.tau}).data.bias, rtol=1e-9
    )
    assert "dephasing" in repr(result)


def test_other_files_are_refused(tmp_path):
    data = qtwin.budget("nv-paper").data
    data.assign_attrs(qtwin_format=2).to_netcdf(tmp_path / "newer")
    data.drop_attrs().to_netcdf(tmp_path / "foreign")
    data.assign_attrs(device="{").to_netcdf(tmp_path / "altered")
    (tmp_path / "cut").write_bytes((tmp_path / "newer").read_bytes()[:900])
    causes = {
        "newer": "Upgrade",
        "foreign": "not a qtwin result",
        "altered": "altered",
        "cut": "damaged",
        "absent": "no such",
    }
    for name, message in causes.items():
        with pytest.raises(qtwin.InputError, match=message):
            qtwin.load_result(tmp_path / name)
