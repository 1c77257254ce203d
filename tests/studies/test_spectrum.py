"""Spectra, synthetic records and comparisons, against closed forms for a Ramsey bench."""

import warnings
from pathlib import Path

import allantools
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import welch

import qtwin_support as qtwin
from qtwin_support.lab import record_noise
from qtwin_support.sensors.nv.constants import GYROMAGNETIC_RATIO

TAU, PERIOD = 2e-6, 100e-6
BENCH = {
    **{"field": 0, "leakage": 0, "t1": np.inf, "temperature_offset": 0},
    **{"tau": TAU, "dead_time": PERIOD - TAU, "t2_star": 5e-6, "photons": 1e11, "contrast": 0.05},
}
# Twice the square of the sensitivity: a variance of N/2 counts over the slope of the fringe.
PHOTONS = PERIOD * 1e11 / (1e11 * 0.05 * np.pi * GYROMAGNETIC_RATIO * TAU * np.exp(-TAU / 5e-6)) ** 2
ROOM = {"kind": "white", "asd": "1 pT/sqrt(Hz)"}
MAINS = {"kind": "line", "rms": "20 pT", "frequency": "50 Hz"}
WANDER = {"kind": "ou", "rms": "30 pT", "corner": "1 mHz"}


def bench(*ambient, **others):
    return qtwin.load(
        "nv-paper", **BENCH | others, **({"noise": {"ambient": list(ambient)}} if ambient else {})
    )


def test_the_dead_time_folds_white_noise_down():
    data = qtwin.spectrum(bench(ROOM), frequencies="1Hz:5kHz:4:log", times=[1e-4, 2.5e-4, 1.0]).data
    folded = 1e-24 * PERIOD / TAU
    assert_allclose(data.source_density**2, np.outer([PHOTONS, folded], np.ones(4)), rtol=2e-3, atol=0)
    assert_allclose(
        data.allan_deviation**2, (PHOTONS + folded) / (2 * data.averaging_time), rtol=2e-3, atol=0
    )
    assert_allclose(data.sensitivity, qtwin.budget(bench(ROOM)).data.sensitivity, rtol=1e-6, atol=0)
    assert np.isnan(data.best_averaging_time)


def test_a_ramsey_shot_responds_as_a_mean_over_tau():
    result = qtwin.spectrum(bench())
    signals = result.data.signal_frequency
    assert_allclose(result.data.signal_response, np.abs(np.sinc(signals * TAU)), atol=1e-6)
    assert_allclose(result.data.bandwidth, 0.44295 / TAU, rtol=1e-4)
    assert "above 5 kHz is aliased" in str(result)


@pytest.mark.filterwarnings("ignore:t2_star plays no part")
def test_a_pulse_train_passes_a_band():
    data = qtwin.spectrum(bench(sequence="xy8-8", signal_frequency="matched", t2="1 ms")).data
    assert_allclose(data.bandwidth, 2 * 0.44295 / TAU, rtol=2e-3)
    assert_allclose(data.passband_start + data.bandwidth / 2, 64 / (2 * TAU), rtol=1e-3)


def test_a_lock_in_sets_the_bandwidth_of_cw():
    data = qtwin.spectrum(qtwin.load("nv-cw", time_constant="10 ms"), times=[0.01, 10.0]).data
    assert_allclose(data.bandwidth, 1 / (2 * np.pi * 0.01), rtol=1e-3)
    # White noise behind a first-order filter is an Ornstein-Uhlenbeck process.
    x, white = data.averaging_time / 0.01, float(data.density[0]) ** 2
    expected = white / (2 * data.averaging_time) * (1 - (3 - 4 * np.exp(-x) + np.exp(-2 * x)) / (2 * x))
    assert_allclose(data.allan_deviation**2, expected, rtol=5e-3, atol=0)


def test_the_best_time_is_where_a_random_walk_meets_the_floor():
    data = qtwin.spectrum(bench(WANDER)).data
    walk = 2 * np.pi**2 / 3 * (2 / np.pi * 9e-22 * 1e-3)
    best = np.sqrt(PHOTONS / 2 / walk)
    assert_allclose(data.best_averaging_time, best, rtol=0.04)
    assert_allclose(data.best_allan_deviation**2, 2 * walk * best, rtol=0.01, atol=0)


def test_the_allan_deviation_stops_where_a_spectrum_does():
    device = bench({"kind": "1/f", "asd": "100 pT/sqrt(Hz)", "low": "10 mHz"})
    assert_allclose(qtwin.spectrum(device).data.averaging_time[-1], 10)
    with pytest.warns(qtwin.PhysicsWarning, match="only down to 10 mHz"):
        qtwin.spectrum(device, times=[1000.0])


def test_a_fast_record_of_a_lock_in_is_not_averaged_again():
    device = qtwin.load("nv-cw", time_constant="10 ms")
    record = qtwin.simulate(device, "100 s", rate="1 kHz").data.estimate.values
    assert_allclose(np.diff(record).var() / (2 * record.var()), -np.expm1(-0.1), rtol=0.06)


def test_a_slow_record_of_a_lock_in_says_how_much_it_aliases():
    # Samples of a one-pole filter's output raise the density at zero by (x/2) coth(x/2), with x = step/time.
    excess = np.sqrt(1 / np.tanh(1)) - 1
    with pytest.warns(qtwin.PhysicsWarning, match=f"floor {100 * excess:.0f} % above"):
        qtwin.simulate(qtwin.load("nv-cw", time_constant="1 ms"), "1 s", rate="500 Hz")


def test_a_record_has_the_density_the_line_and_the_allan_deviation():
    device, times = bench(ROOM, MAINS), np.array([1e-4, 1e-3, 0.01, 0.02])
    record, expected = (
        qtwin.simulate(device, "10 s").data.estimate.values,
        qtwin.spectrum(device, times=times).data,
    )
    frequency, power = welch(record, 1 / PERIOD, nperseg=2000)
    assert_allclose(power[frequency > 100].mean(), expected.density[-1] ** 2, rtol=0.02, atol=0)
    assert_allclose((power - power[50:].mean())[7:14].sum() * 5, 4e-22, rtol=0.4, atol=0)
    found = allantools.oadev(record, rate=1 / PERIOD, data_type="freq", taus=times * 1.0001)[1]
    assert_allclose(found, expected.allan_deviation, rtol=0.06, atol=0)


def test_a_record_depends_on_its_seed_and_holds_the_bias():
    device = bench(field="1 nT", temperature_offset="10 mK")
    first, again, other = (qtwin.simulate(device, "1 s", seed=seed).data.estimate for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    assert abs(first.mean() - 1e-9 - qtwin.budget(device).data.bias) < 4 * np.sqrt(PHOTONS / 2)


def test_an_hour_is_drawn_as_means():
    data = qtwin.simulate(bench(ROOM), "3600 s", rate="10 Hz").data
    assert data.sizes["time"] == 36_000
    assert_allclose(data.estimate.var(), (PHOTONS + 1e-24 * PERIOD / TAU) * 5, rtol=0.03, atol=0)


def test_what_the_twin_lacks_is_unexplained():
    measured = record_noise(qtwin.simulate(bench(ROOM, MAINS), "20 s", rate="1 kHz"))
    whole, lacking, beyond = (
        qtwin.compare_noise(measured, twin).to_dict()
        for twin in (bench(ROOM, MAINS), bench(), bench(ROOM, ROOM, photons=1e10))
    )
    assert {band["verdict"] for band in whole["bands"]} == {"explained"}
    assert_allclose([whole["lines"][0]["twin"], lacking["lines"][0]["twin"]], [20e-12, 0], rtol=0.01, atol=0)
    assert (lacking["bands"][-1]["verdict"], beyond["bands"][-1]["verdict"]) == (
        "unexplained",
        "twin too high",
    )
    assert_allclose(lacking["bands"][-1]["unexplained"], 1e-12 * np.sqrt(PERIOD / TAU), rtol=0.1, atol=0)


@pytest.mark.parametrize("frequency", [0.3, 1, 1.7, 3])
@pytest.mark.parametrize("rms", ["0.3 pT", "2 pT", "3 nT"])
def test_a_slow_line_of_the_twin_is_explained_whether_or_not_it_is_found(frequency, rms):
    twin = bench(ROOM, {"kind": "line", "rms": rms, "frequency": f"{frequency} Hz"})
    measured = record_noise(qtwin.simulate(twin, "10 s", rate="1 kHz"))
    assert {band["verdict"] for band in qtwin.compare_noise(measured, twin).to_dict()["bands"]} == {
        "explained"
    }


def test_a_records_own_table_explains_its_first_point(tmp_path):
    measured = record_noise(np.random.default_rng(0).normal(size=2000), rate="1 kHz", y_unit="nT")
    measured.save_csv(tmp_path / "room.csv")
    twin = bench({"kind": "table", "file": str(tmp_path / "room.csv")})
    with warnings.catch_warnings(action="ignore"):
        data = qtwin.compare_noise(measured, twin).data
    assert_allclose(data.twin_density[:3], data.density[:3], rtol=0.05, atol=0)


def test_a_rate_that_whole_shots_cannot_give_is_named():
    with pytest.warns(qtwin.PhysicsWarning, match="has 3.333 kHz, and not the 3 kHz"):
        qtwin.simulate(bench(), "0.1 s", rate="3 kHz")


def test_the_twin_ends_at_half_of_its_shot_rate():
    measured = record_noise(np.random.default_rng(0).normal(size=10_000), rate="100 kHz", y_unit="nT")
    with pytest.warns(qtwin.PhysicsWarning, match="ends at 5 kHz"):
        found = qtwin.compare_noise(measured, bench())
    assert found.to_dict()["bands"][-1]["twin"] is None and "beyond the twin" in str(found)


@pytest.mark.parametrize(
    "line, message",
    [
        ("spectrum nv-paper --frequencies 1s:2s:3", "frequencies: "),
        ("spectrum nv-paper --frequencies 1:2:3", "has no unit"),
        ("spectrum nv-paper --frequencies 0Hz:2Hz:3", "greater than zero"),
        ("spectrum nv-paper --frequencies 1Hz:2Hz:1000000000", "1 to 20,000 values"),
        ("spectrum nv-paper --times 1ns:2ns:2", "shorter than one shot"),
        ("spectrum nv-paper --set sequence=echo", "does not respond"),
        ("simulate nv-paper --duration 2", "has no unit"),
        ("simulate nv-paper --duration 1e6s", "--rate"),
        ("simulate nv-paper --duration 1ns", "Lengthen"),
        ("simulate nv-paper --duration 1s --rate 1GHz", "a shot takes"),
        ("simulate nv-paper --duration 1s --seed -1", "seed"),
        ("noise volts.csv --device nv-paper", "is in V, but the device senses T. Give the calibration"),
        ("noise volts.csv --set tau=1us", "--device"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(command, line, message):
    rows = np.c_[np.arange(100), np.random.default_rng(0).normal(size=100)]
    np.savetxt("volts.csv", rows, delimiter=",", header="time (s),signal (mV)")
    assert message in command.refusal(*line.split())


@pytest.mark.filterwarnings("ignore:the best reading time")
@pytest.mark.parametrize("preset", ["nv-paper", "nv-cw", "cs-paper"])
def test_each_result_is_saved_opened_drawn_and_reported(command, preset):
    duration = {"nv-paper": "5ms", "nv-cw": "1s", "cs-paper": "200s"}[preset]
    for kind, *words in (
        ["spectrum", preset],
        ["simulate", preset, "--duration", duration],
        ["noise", "simulate.csv", "--device", preset],
    ):
        files = ["--out", f"{kind}.nc", "--csv", f"{kind}.csv"]
        pages = ["--plot", f"{kind}.png", "--report", f"{kind}.html"] if preset == "nv-paper" else []
        assert command.json(kind, *words, *files) == command.json("show", f"{kind}.nc", *pages)
        if pages:
            page = Path(f"{kind}.html").read_text(encoding="utf-8")
            assert "The device" in page and ("Synthetic data" in page) == (kind != "spectrum")
    heading, first = Path("simulate.csv").read_text(encoding="utf-8").splitlines()[:2]
    assert heading == "time (s),synthetic estimate (T)" and first.startswith("0,")


@pytest.mark.parametrize(
    "kind, shown",
    [
        ("spectrum", "The best averaging time"),
        ("simulation", "a synthetic record from seed 0"),
        ("noise", "density between the lines"),
        ("comparison", "its largest source"),
    ],
)
def test_a_stored_result_opens(kind, shown):
    result = qtwin.load_result(Path(__file__).parents[1] / f"samples/{kind}-format-1.nc")
    assert shown in str(result) and result.to_dict()["warnings"] == []
    if kind != "simulation":
        assert_allclose(result.data.line_rms, [2e-10], rtol=0.1, atol=0)


@pytest.mark.parametrize("ending", ["csv", "nc"])
def test_a_stored_record_is_read_as_synthetic(ending):
    data = record_noise(Path(__file__).parents[1] / f"samples/simulation-format-1.{ending}").data
    assert data.attrs["synthetic"] and data.line_frequency.round().values.tolist() == [50]
