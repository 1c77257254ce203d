"""A value that carries a unit is converted or refused at every door. The SI values are written out."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import qtwin_support as qtwin
from qtwin_support import InputError, noise
from qtwin_support.engine import Model, Segment, until, value, variable
from qtwin_support.lab import cardiac
from qtwin_support.sensors import caesium, nv
from qtwin_support.studies.design.ranges import read_ranges
from qtwin_support.units import in_si, split_quantity

Q = pint.Quantity


def astropy(numbers, unit):
    return pytest.importorskip("astropy.units").Quantity(numbers, unit)


def labelled_series(numbers):
    series = pd.Series(numbers)
    series.attrs["units"] = "us"
    return series


MICROSECONDS = {
    "pint": lambda x: Q(x, "us"),
    "astropy": lambda x: astropy(x, "us"),
    "timedelta64": lambda x: (1000 * np.asarray(x)).astype("timedelta64[ns]"),
    "attribute": lambda x: xr.DataArray(x, attrs={"units": "us"}),
    "pint in a DataArray": lambda x: xr.DataArray(Q(np.asarray(x), "us")),
    "timedelta in a DataArray": lambda x: xr.DataArray(np.asarray(x).astype("timedelta64[us]")),
}
LISTS = {f"list of {name}": lambda x, f=f: [f(item) for item in x] for name, f in MICROSECONDS.items()} | {
    "timedeltas": lambda x: [timedelta(microseconds=item) for item in x],
    "pandas timedeltas": lambda x: pd.to_timedelta(x, "us"),
    "objects": lambda x: np.array([timedelta(microseconds=item) for item in x]),
    "series": labelled_series,
}


def declared(default):
    class Clock(qtwin.Sensor):
        wait = qtwin.Parameter(default)
        sensed = "wait"

        def shot(self):
            return qtwin.Shot.poisson(1e8 * self.wait, duration=1.0)

    return Clock().wait


ONE_VALUE = {
    "load": lambda x: qtwin.load("nv-paper", t2_star=x).t2_star,
    "drift": lambda x: qtwin.load("nv-paper", drift={"t2_star": x}).drift["t2_star"].size,
    "Parameter": declared,
    "Shot": lambda x: qtwin.Shot.poisson(1.0, duration=x).duration,
    "Segment": lambda x: Segment(x, {}).duration,
    "until": lambda x: until([Segment(1.0, {})], x)[0].duration,
    "variable": lambda x: value(variable(x, "t")),
    "filter": lambda x: noise.filter_function(0.0, x).real,
    "traces": lambda x: (
        2e-6 * (noise.traces(noise.White(1), 2e-6, 1, 1) / noise.traces(noise.White(1), x, 1, 1)).item() ** 2
    ),
    "recording": lambda x: cardiac.Recording(("A",), ("T",), np.zeros((1, 2)), 1.0, x).start,
}


def range_ends(given):
    (found,) = read_ranges(qtwin.load("nv-paper"), {"tau": given}, "vary")[1]
    return found.low, found.high


TWO_VALUES = {
    "sweep": lambda x: qtwin.budget("nv-paper", sweep={"t2_star": x}).data.t2_star,
    "design": range_ends,
    "Segment": lambda x: Segment(x, {}).duration,
}


@pytest.mark.parametrize("form", MICROSECONDS.values(), ids=MICROSECONDS)
def test_one_value_at_each_door(form):
    for name, door in ONE_VALUE.items():
        assert_allclose(door(form(2.0)), 2e-6, rtol=1e-12, atol=0, err_msg=name)


@pytest.mark.parametrize("form", (MICROSECONDS | LISTS).values(), ids=MICROSECONDS | LISTS)
def test_several_values_at_each_door(form):
    for name, door in TWO_VALUES.items():
        assert_allclose(door(form([1.0, 2.0])), [1e-6, 2e-6], rtol=1e-12, atol=0, err_msg=name)
    assert_allclose(noise.filter_function(0.0, 4e-6, form([1.0, 2.0])), 2e-6, rtol=1e-12, atol=0)


@pytest.mark.parametrize("form", MICROSECONDS.values(), ids=MICROSECONDS)
def test_a_layer(form):
    found = qtwin.budget_map("nv-paper", {"t2_star": form([[1.0, 2.0]])}).data.t2_star
    assert_allclose(found, [[1e-6, 2e-6]], rtol=1e-12, atol=0)


@pytest.mark.parametrize("q", [Q, astropy], ids=["pint", "astropy"])
def test_functions_give_what_they_give_in_si(q):
    array = cardiac.example_array()
    fitter = cardiac.Localiser(array, "current")
    pairs = [
        (nv.zero_field_splitting(q(3e5, "mK")), nv.zero_field_splitting(300.0)),
        (nv.photon_budget(1e-6, q(10, "%"), q(1, "um^3"), 0.5), nv.photon_budget(1e-6, 0.1, 1e-18, 0.5)),
        (
            nv.wire_field(q(1, "mA"), q([2.0], "um"), q([3.0], "um"), q(10, "um"), q(90, "deg")),
            nv.wire_field(1e-3, [2e-6], [3e-6], 1e-5, np.pi / 2),
        ),
        (caesium.breit_rabi(q(50, "uT")), caesium.breit_rabi(50e-6)),
        (caesium.vapour_density(q(3.3e5, "mK")), caesium.vapour_density(330.0)),
        (caesium.exchange_rate(q(3.3e5, "mK")), caesium.exchange_rate(330.0)),
        (cardiac.example_array(q(3, "cm")).positions, array.positions),
        (cardiac.Sensors(array.names, q(1e3 * array.positions, "mm"), array.axes).positions, array.positions),
        (cardiac.Recording(("A",), ("T",), q([[2.0]], "pT"), 1.0).values, 2e-12),
        (
            fitter.field(q([1, 2, -7], "cm"), q([1, 0, 0], "uA m")),
            fitter.field([0.01, 0.02, -0.07], [1e-6, 0, 0]),
        ),
        (noise.White(q(2, "nT") / q(1, "Hz") ** 0.5).density(q(1, "kHz")), 4e-18),
        (noise.OrnsteinUhlenbeck(q(1, "uT"), q(1, "kHz")).density(0), 2e-15 / np.pi),
        (Segment(1.0, {"drive": q(2, "MHz")}).coefficients["drive"], 2e6),
    ]
    for found, expected in pairs:
        assert_allclose(found, expected, rtol=1e-12, atol=0)


def test_a_function_keeps_the_labels_of_its_argument():
    found = nv.zero_field_splitting(xr.DataArray([26.85], {"run": [7]}, attrs={"units": "degC"}))
    assert_allclose(found.sel(run=7), nv.zero_field_splitting(300.0), rtol=1e-14, atol=0)
    assert "units" not in found.attrs


def test_a_drift_in_per_cent_is_relative():
    assert qtwin.load("nv-paper", drift={"leakage": Q(2, "percent")}).drift["leakage"].relative
    swept = [qtwin.budget("nv-paper", sweep={"drift.leakage": x}) for x in (Q([2.0], "percent"), ["2 %"])]
    assert_allclose(swept[0].data.robustness, swept[1].data.robustness, rtol=1e-14, atol=0)


@pytest.mark.parametrize(
    ("given", "unit"),
    [
        (Q(1, "mS"), "s"),
        (Q(1, "g"), "T"),
        (Q(1, "ft"), "T"),
        (Q(1, "rad/s"), "1/s"),
        (np.timedelta64(1, "us"), "Hz"),
        (np.timedelta64(1, "M"), "s"),
        (np.datetime64("2020-01-01"), "s"),
        (np.array(["1.5"]), "s"),
        ([1.0, None], "s"),
        ([[1.0], [1.0, 2.0]], "s"),
        (1j, "s"),
    ],
    ids=str,
)
def test_what_does_not_convert_is_refused(given, unit):
    with pytest.raises(InputError, match=r"^wait: "):
        in_si(given, unit, "wait")


def test_an_operator_with_a_unit_is_refused():
    with pytest.raises(InputError, match="MHz"):
        Model({"drive": Q(np.eye(2), "MHz")})


def test_a_masked_value_is_not_swept():
    with pytest.raises(InputError, match="must be a number"):
        qtwin.budget("nv-paper", sweep={"tau": np.ma.array([1e-6, 2e-6], mask=[0, 1])})


@pytest.mark.parametrize(
    "text",
    [
        "10² s",
        "10⁻⁶ s",
        "1½ s",
        "İnf",
        "1 s0",
        "1 s^0",
        "1e999 s",
        "1e-999 s",
        "1 ys^9*ys^9",
        "1 Ts^9*Ts^9*Ts^9",
    ],
)
def test_text_that_fuzzing_found_misread_or_crashing(text):
    with pytest.raises(InputError):
        in_si(text, None)


def test_text_near_those_faults_is_read():
    assert [split_quantity(x)[0] for x in ("0e5", "-inf", "１２ s", "2 m/s²")] == [0, -np.inf, 12, 2]
    assert in_si("532 NM", "m") == 532e-9


def test_a_unit_in_the_name_of_a_series_is_not_dropped_in_silence():
    column = pd.Series([1.0, 2.0], name="T2 (us)")
    with pytest.warns(qtwin.InputWarning, match="named 'T2 .us.' were taken as SI"):
        found = qtwin.budget("nv-paper", sweep={"t2_star": 1e-6 * column})
    column.attrs["units"] = "us"
    assert found.data.equals(qtwin.budget("nv-paper", sweep={"t2_star": column}).data)
    assert in_si(pd.Series([1.0], name="T2 (s)"), "s") == in_si(pd.Series([1.0], name="T2 (fit)"), "s") == 1
