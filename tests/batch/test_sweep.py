import numpy as np
import pint
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import qtwin_support as qtwin


def swept(device="nv-paper", **sweep):
    return qtwin.budget(device, sweep=sweep).data


def alone(device="nv-paper", **settings):
    return qtwin.budget(qtwin.load(device, **settings)).data


def assert_same(cell, single):
    for name in single:
        assert_allclose(
            cell[name], single[name], rtol=1e-9, atol=1e-12 * abs(single[name]).max().item(), err_msg=name
        )


def test_batched_reversed_and_one_at_a_time():
    devices = {"t2_star": [1e-6, 2e-6, 4e-6], "tau": [0.3e-6, 0.9e-6, 1.7e-6], "leakage": [0, 1e-5, 1e-4]}
    forward, backward = (
        swept(**{k: xr.DataArray(v[::way], dims="device") for k, v in devices.items()}) for way in (1, -1)
    )
    for k in range(3):
        single = alone(**{name: values[k] for name, values in devices.items()})
        assert_same(forward.isel(device=k), single)
        assert_same(backward.isel(device=2 - k), single)


def test_square_sweeps_and_axes_of_length_one_keep_their_order():
    grid = swept(tau=[0.3e-6, 1e-6], t1=[1e-3], leakage=[1e-6, 1e-4])
    assert grid.bias_share.dims == ("mechanism", "tau", "t1", "leakage")
    assert_same(grid.isel(tau=0, t1=0, leakage=1), alone(tau=0.3e-6, t1=1e-3, leakage=1e-4))


def test_pixel_maps_align_by_axis_name_and_keep_units_and_coordinates():
    times = xr.DataArray([[1, 2, 3], [4, 5, 6]], {"x": [10, 20, 30]}, ("y", "x"), attrs={"units": "us"})
    grid = swept(t2_star=times, tau=times.T.copy(data=times.T.values / 2))
    assert_same(grid.sel(x=30).isel(y=0), alone(t2_star=3e-6, tau=1.5e-6))


NUMERIC = {
    name: x
    for name in qtwin.load("nv-lab").quantities()
    if isinstance(x := qtwin.load("nv-lab").get(name), float)
}


@pytest.mark.parametrize("name", [*NUMERIC, "contrast", "leakage_power"])
@pytest.mark.filterwarnings("ignore::qtwin_support.PhysicsWarning")
@pytest.mark.filterwarnings("ignore:sweep of .* in every cell")
def test_any_numeric_parameter_can_be_swept(name):
    nominal = NUMERIC.get(name, 0.3)
    usual = {
        "field": 1e-7,
        "field_spread": 1e-6,
        "rabi": 1e7,
        "nitrogen": 1e-6,
        "centres": 1e6,
        "rejection": 1e4,
    }
    other = 1.005 * nominal if nominal and np.isfinite(nominal) else usual.get(name, 0.1)
    assert_same(swept("nv-lab", **{name: [nominal, other]}).isel({name: 1}), alone("nv-lab", **{name: other}))


@pytest.mark.parametrize(
    "values, last", [("1%:4%:2", "4 %"), ([1e-8, 2e-8], 2e-8), (["1 ns", "2 ns"], "2 ns")]
)
def test_a_drift_can_be_swept(values, last):
    assert_same(swept(**{"drift.tau": values}).isel({"drift.tau": 1}), alone(drift={"tau": last}))


@pytest.mark.parametrize(
    "name, values, expected",
    [
        ("tau", "1us:3us:3", [1e-6, 2e-6, 3e-6]),
        ("tau", "4us:1000ns:3:log", [4e-6, 2e-6, 1e-6]),
        ("leakage", "-60dB:-40dB:3", [1e-6, 1e-5, 1e-4]),
        ("t1", ["1 ms", "inf"], [1e-3, np.inf]),
        ("tau", pint.Quantity([1, 2], "us"), [1e-6, 2e-6]),
    ],
)
def test_forms_of_values(name, values, expected):
    assert_allclose(swept(**{name: values})[name], expected, rtol=1e-14)


def test_chunks_and_the_compiled_kernel_do_not_change_the_numbers():
    sweep = {"tau": "0.1us:3us:21", "leakage": "1e-6:1e-3:17:log"}
    whole = swept(**sweep)
    assert_same(qtwin.budget("nv-paper", sweep=sweep, memory="400 kB").data, whole)


def test_one_dead_device_is_named_and_spoils_no_other():
    times = [*np.linspace(1e-6, 7e-6, 7), 1e-15]
    with pytest.warns(qtwin.PhysicsWarning, match="1 of 8 cells: t2_star = 1 fs"):
        result = qtwin.budget("nv-paper", sweep={"t2_star": times})
    xr.testing.assert_equal(result.data.isel(t2_star=slice(7)), swept(t2_star=times[:7]))
    assert result.limiters().sensitivity[7] == "dephasing"


@pytest.mark.parametrize(
    "sweep, message",
    [
        ({"tua": [1e-6]}, "Did you mean 'tau'"),
        ({"calibration": [1]}, "unknown numeric parameter"),
        ({"tau": []}, "one or more"),
        ({"tau": 1e-6}, "one or more"),
        ({"tau": np.ones((2, 2))}, "DataArray"),
        ({"tau": [1e-6, np.nan]}, "must be a number"),
        ({"tau": [1e-6, -1e-6]}, "at least 0"),
        ({"tau": [1e-6, 0]}, "greater than zero"),
        ({"tau": [1j]}, "real numbers"),
        ({"tau": "1:2:3"}, "no unit"),
        ({"tau": "1us:2us"}, "START:STOP:N"),
        ({"leakage": "0:1e-3:5:log"}, "zero"),
        ({"temperature_offset": [-400]}, "below 10 mK"),
        ({"tau": xr.DataArray([1e-6], dims="mechanism")}, "part of this result"),
        ({"tau": xr.DataArray([1e-6], dims="d"), "t1": xr.DataArray([1, 2], dims="d")}, "equal lengths"),
        ({"tau": xr.DataArray([1e-6], {"d": [1]}), "t1": xr.DataArray([1], {"d": [2]})}, "Align"),
        ({"tau": "1us:2us:1000000000000"}, "GB"),
        ({"tau": "1us:2us:100000", "t1": "1ms:2ms:100000"}, "10,000,000,000 cells needs"),
    ],
)
def test_refusals(sweep, message):
    with pytest.raises(qtwin.InputError, match=message):
        swept(**sweep)


def test_a_locus_matches_its_closed_form():
    device = qtwin.load("nv-paper", t1="inf", leakage=0, temperature_offset=0, field=0)
    plane = {"t2_star": "0.3us:10us:6:log", "photons": "1e5:1e8:5:log"}
    curve = qtwin.iso_sensitivity(device, 40e-12, sweep=plane).data
    ideal = alone(device, t2_star="inf").sensitivity.item()
    assert curve.sizes["point"] > 5
    assert_allclose(ideal * np.exp(0.6e-6 / curve.t2_star) * np.sqrt(5e6 / curve.photons), 40e-12, rtol=1e-10)
    with pytest.raises(qtwin.InputError, match="runs from"):
        qtwin.iso_sensitivity(device, "1 fT/sqrt(Hz)", sweep=plane)


@pytest.mark.filterwarnings("ignore::qtwin_support.PhysicsWarning")
def test_a_sweep_through_not_given_says_how_it_differs_from_setting_that():
    sweep = {"nitrogen": "0ppm:1ppm:2"}
    with pytest.warns(qtwin.InputWarning, match="Set t2_star=material to get the same"):
        swept = qtwin.signal("nv-lab", sweep=sweep).data.sensitivity
    material = qtwin.load("nv-lab", t2_star="material", nitrogen=0)
    assert float(swept[0]) == pytest.approx(float(qtwin.signal(material).data.sensitivity), 1e-12, 0)
    assert (qtwin.signal(material, sweep=sweep).data.sensitivity == swept).all()


def test_a_concentration_is_shown_as_it_was_given(tmp_path):
    qtwin.signal("nv-ensemble", sweep={"nitrogen": "0.5ppm:2ppm:2"}).save(tmp_path / "a.nc")
    result = qtwin.load_result(tmp_path / "a.nc")
    assert "nitrogen (ppm)" in str(result) and "e-07" not in str(result)
    assert result.data.nitrogen.values.tolist() == [5e-7, 2e-6]
