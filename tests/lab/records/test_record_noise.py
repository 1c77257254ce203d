"""`qtwin noise` on records as labs keep them. White noise of spread s and rate r has a density s √(2/r)."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import qtwin_support as qtwin
from qtwin_support.lab import record_noise

RATE, SIZE = 1000, 20_000
TIME = np.arange(SIZE) / RATE
NOISE = np.random.default_rng(0).normal(size=SIZE)
MAINS = np.sqrt(2) * np.sin(2 * np.pi * 50 * TIME)
FLOOR = np.sqrt(2 / RATE)


def write(*columns, header="time (s),field (nT)", name="record.csv"):
    np.savetxt(name, np.column_stack(columns), "%.9g", ",", header=header, comments="")
    return name


def assert_white(data, floor=FLOOR):
    assert (np.abs(data.band_density - floor) < 3.5 * data.band_density_error + 0.02 * floor).all()
    expected = floor / np.sqrt(2 * data.averaging_time)
    assert (np.abs(data.allan_deviation / expected - 1)[:6] < 0.1).all()


def test_the_command_gives_the_floor_the_line_and_the_deviation_in_si(command):
    found = command.json("noise", write(1e3 * TIME, 5e4 + NOISE + MAINS, header="t (ms),B (nT)"))
    assert_allclose(found["bands"][-1]["density"], FLOOR * 1e-9, rtol=0.03, atol=0)
    (line,) = found["lines"]
    assert_allclose([line["frequency"], line["rms"]], [50, 1e-9], rtol=0.02, atol=0)
    assert_allclose(np.trapezoid(np.square(found["density"]), found["frequency"]), 2e-18, rtol=0.03, atol=0)
    assert found["units"]["density"] == "T/sqrt(Hz)" and found["warnings"] == []


def test_a_drift_sets_the_best_averaging_time():
    # With a drift d, the variance 1/(r t) + (d t)^2/2 is least at t = (r d^2)^(-1/3).
    assert record_noise((TIME, NOISE + TIME)).to_dict()["best_averaging_time"] == pytest.approx(0.1)
    assert record_noise((TIME, NOISE)).to_dict()["best_averaging_time"] is None


def test_every_way_to_give_a_record_gives_one_result(command):
    expected = record_noise((TIME, NOISE), y_unit="nT").data.density
    np.savez("record.npz", time=TIME, field=NOISE)
    stamps = pd.Timestamp("2024-03-01") + pd.to_timedelta(np.arange(SIZE), "ms")
    pd.DataFrame({"when": stamps, "B (nT)": NOISE}).to_csv("dated.csv", index=False)
    labelled = xr.DataArray(NOISE, {"t": ("t", 1e3 * TIME, {"units": "ms"})}, "t", attrs={"units": "nT"})
    for found in (
        record_noise("record.npz", unit="s", y_unit="nT"),
        record_noise("dated.csv"),
        record_noise(labelled),
        record_noise(write(TIME, NOISE, header="TIME (S),FIELD (NT)")),
        record_noise(pd.Series(NOISE, stamps), y_unit="nT"),
        record_noise(NOISE, rate="1 kHz", y_unit="nT"),
        record_noise(write(NOISE, header="B (nT)"), rate="1kHz"),
        record_noise(write(TIME, 2 * NOISE, header="time (s),out (mV)"), slope="2 V/uT"),
        record_noise(write(TIME, NOISE + MAINS, 1e3 * MAINS, header="t (s),a (nT),b (pT)"), minus="b"),
    ):
        assert found.data.density.units == "T/sqrt(Hz)"
        assert_allclose(found.data.density, expected, rtol=1e-5, atol=0)


def test_a_range_leaves_out_the_warm_up(command):
    found = command.json("noise", write(TIME, np.where(TIME < 5, 50, 1) * NOISE), "--range", "5s:")
    assert found["samples"] == 15_000
    assert_allclose(found["bands"][-1]["density"], FLOOR * 1e-9, rtol=0.03, atol=0)


def test_a_unit_in_capitals_is_read_as_milli_aloud(command):
    with pytest.warns(UserWarning, match="milli, and not mega"):
        found = record_noise(write(TIME, NOISE, header="TIME (S),OUT (MV)"))
    assert_allclose(found.data.band_density[-1], FLOOR * 1e-3, rtol=0.03, atol=0)


def test_rounding_makes_no_lines():
    assert record_noise((TIME, TIME)).data.sizes["line"] == 0


def test_counts_keep_their_name(command):
    found = command.json("noise", write(TIME, NOISE, header="time (s),signal (counts)"))
    assert found["units"]["allan_deviation"] == "counts"


@pytest.mark.parametrize("pause", [3.0, 3e7])
def test_a_pause_is_named_and_a_jump_across_it_adds_no_noise(pause):
    late = TIME >= 12
    with pytest.warns(qtwin.InputWarning, match="1 gap.*the first is at 12 s"):
        assert_white(record_noise((TIME + pause * late, NOISE + 100 * late)).data)


@pytest.mark.parametrize("lost, bridged", [(0.01, True), (0.1, False)])
def test_lost_samples_leave_the_floor_where_it_was(lost, bridged):
    record = np.where(np.random.default_rng(1).random(SIZE) < lost, np.nan, NOISE)
    with pytest.warns(qtwin.InputWarning, match="bridges" if bridged else "stretches between"):
        assert_white(record_noise((TIME, record)).data)


def test_gaps_are_not_bridged_under_a_strong_tone():
    kept = np.arange(SIZE) % 1500 != 700
    with pytest.warns(qtwin.InputWarning, match="stretches between"):
        data = record_noise((TIME[kept], (NOISE + 1e3 * np.sin(2000 * TIME))[kept])).data
    assert_allclose(data.band_density[-3:], FLOOR, rtol=0.12)


@pytest.mark.parametrize(
    "time, named",
    [
        (TIME + np.random.default_rng(2).uniform(0, 0.9, SIZE) / RATE, "uneven"),
        (np.cumsum(np.random.default_rng(2).exponential(1 / RATE, SIZE)), "uneven"),
        (np.floor(TIME + 0.4), "rounded to 1 s"),
    ],
)
def test_uneven_times_are_named_and_keep_the_floor(time, named):
    with pytest.warns(qtwin.InputWarning, match=named):
        assert_white(record_noise((time, NOISE)).data)


def test_times_with_few_digits_are_no_gaps():
    with pytest.warns(qtwin.InputWarning, match="uneven"):
        data = record_noise(((1.3 * TIME).round(3), NOISE)).data
    assert_allclose(data.rate, RATE / 1.3, rtol=1e-4)


def test_noise_under_the_last_digit_is_named():
    with pytest.warns(qtwin.InputWarning, match="rounded to about 5"):
        record_noise((TIME, 5 * np.round(NOISE / 5)))


@pytest.mark.parametrize(
    "columns, options, message",
    [
        ((TIME, NOISE), ["--times", "1s:15s:3"], "too short for 15 s. It lasts 20 s"),
        ((TIME, NOISE), ["--times", "1us:1s:3:log"], "shorter than the 1 ms between samples"),
        ((TIME, NOISE), ["--times", "1Hz:2Hz:3"], "times: "),
        ((TIME, NOISE), ["--times", "1s:2s:99999999999"], "1 to 1,000 values"),
        ((TIME, NOISE), ["--resolution", "1mHz"], "too short for a resolution of 1 mHz"),
        ((TIME, NOISE), ["--slope", "2mV/nT"], "slope: "),
        ((TIME[:20], NOISE[:20]), [], "20 samples are too few"),
        ((TIME, 0 * NOISE), [], "never changes"),
        ((TIME % 10, NOISE), [], "runs backwards"),
        ((np.where(TIME < 9, TIME, 3 * TIME - 18), NOISE), [], "changes along the record"),
        ((NOISE,), [], "--rate"),
    ],
)
def test_a_record_that_cannot_answer_says_why(command, columns, options, message):
    header = "time (s),field (nT)" if len(columns) == 2 else "field (nT)"
    assert message in command.refusal("noise", write(*columns, header=header), *options)


def test_a_result_is_saved_opened_drawn_and_reported(command):
    files = ["--out", "n.nc", "--csv", "n.csv", "--plot", "n.png", "--report", "n.html"]
    record = write(TIME, NOISE + MAINS, header="time (s),synthetic <b>field (nT)")
    found = command.json("noise", record, *files)
    assert command.json("show", "n.nc") == found and found["synthetic"]
    page = Path("n.html").read_text(encoding="utf-8")
    assert "Synthetic data" in page and "<b>" not in page
    device = qtwin.load("nv-lab", noise={"field": {"kind": "table", "file": "n.csv"}})
    assert_allclose(device.noise["field"].parts[0].psd, np.square(found["density"]), rtol=1e-12, atol=0)
