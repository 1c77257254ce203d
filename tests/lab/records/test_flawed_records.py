"""Records that hold something other than noise, and options that contradict them."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from qtwin_support.errors import InputWarning
from qtwin_support.lab import record_noise
from qtwin_support.lab.cardiac import read_recording
from qtwin_support.lab.records.result import band_names

T = np.arange(20_000) / 1000
NOISE, CHANCE = np.random.default_rng(1).normal(size=T.size), np.random.default_rng(2).random(T.size)
# The density of unit white noise at 1 kHz.
WHITE = np.sqrt(2 / 1000)


def analysed(values, named, **options):
    with pytest.warns(InputWarning) as caught:
        data = record_noise((T, values), **options).data
    assert named in " ".join(str(warning.message) for warning in caught)
    return data


@pytest.mark.parametrize("share", [0.0002, 0.07])
@pytest.mark.parametrize(("code", "level"), [(99999, 48000), (-999.9, 0), (9.9e37, 0), (0, 48000), (-77, 0)])
def test_placeholders_are_left_out(code, level, share):
    data = analysed(np.where(share > CHANCE, code, level + NOISE), "placeholder")
    assert_allclose(data.band_density[-1], WHITE, rtol=0.06)
    assert_allclose(data.allan_deviation[0], 1, rtol=0.02)


def test_zeros_for_lost_samples_are_found_within_the_noise():
    assert_allclose(
        analysed(np.where(CHANCE < 0.2, 0, NOISE), "placeholder").allan_deviation[0], 1, rtol=0.02
    )


@pytest.mark.parametrize("digits", [9, 1])
@pytest.mark.parametrize(
    ("where", "value"), [(T > 11, 0), (T > 4, 0), (T < 5, 0), (abs(T - 9) < 3, 0.7), (T % 2 > 1.5, 0.7)]
)
def test_frozen_and_unwritten_stretches_are_no_quiet(where, value, digits):
    data = analysed(np.where(where, value, NOISE.round(digits)), "left out")
    assert_allclose(data.band_density[-1], WHITE, rtol=0.04)


@pytest.mark.parametrize(
    ("unit", "turn", "low"), [("deg", 360, -180), ("deg", 360, 0), ("rad", 2 * np.pi, -np.pi)]
)
@pytest.mark.parametrize("drift", [0, 3])
def test_a_phase_is_unwrapped(unit, turn, low, drift):
    phase = (turn * (drift * T + (NOISE + 0.5) / 360)) % turn + low
    assert_allclose(analysed(phase, "unwrapped", y_unit=unit).band_density[-1], np.radians(WHITE), rtol=0.03)


def test_a_phase_of_nothing_is_named():
    analysed(360 * CHANCE - 180, "too far between samples", y_unit="deg")


@pytest.mark.parametrize(
    "values",
    [
        NOISE.clip(-2, 9),
        np.rint(20 * NOISE).clip(-30, 30),
        (100 * np.sin(2 * np.pi * 50.03 * T) + NOISE).clip(-80, 80),
        (1e5 * np.sin(T) + NOISE).clip(-1e6, 9e4),
    ],
)
def test_clipping_is_named(values):
    analysed(values, "is clipped")


def test_a_flaw_outside_the_range_is_not_named():
    assert not record_noise((T, np.where(T < 2, 99999, NOISE)), range="2s:").warnings


@pytest.mark.parametrize("size", [30, 5e4, 1e7])
@pytest.mark.parametrize("frequency", [0.21, 0.4, 1.3, 50.03])
def test_a_strong_line_or_a_slow_swing_stays_out_of_the_floor(frequency, size):
    data = record_noise((T, size * np.sin(2 * np.pi * frequency * T + 1) + NOISE)).data
    assert (np.abs(data.band_density - WHITE) < 4 * data.band_density_error).all()
    if frequency > 50:
        assert_allclose(data.line_rms, size / np.sqrt(2), rtol=2e-3)


def test_harmonics_that_leave_no_floor_between_them_are_named():
    hum = sum(1e4 / k**2 * np.sin(2 * np.pi * 50.03 * k * T + k) for k in range(1, 6))
    with pytest.warns(InputWarning, match="kept out of the floor"):
        record_noise((T[:500], (hum + NOISE)[:500]))


@pytest.mark.parametrize(
    "shape",
    [
        lambda x: np.rint(2 * x),
        lambda x: np.rint(999 + 5 * x),
        lambda x: np.cumsum(x).round(1),
        lambda x: np.cumsum(np.cumsum(x)),
        lambda x: np.rint(300 * np.sin(T * 40) + 0.3 * x),
        lambda x: np.rint(300 * signal.lfilter(*signal.butter(2, 0.02), x)),
        lambda x: np.random.default_rng(int(1e6 * abs(x[0]))).poisson(1.0, x.size),
    ],
)
def test_sound_records_bring_no_warning(shape):
    with warnings.catch_warnings(action="error"):
        for seed in range(5):
            record_noise((T, shape(np.random.default_rng(seed).normal(size=T.size))))


@pytest.mark.parametrize("heading", ["time (s)", "time"])
def test_a_rate_that_contradicts_the_times_is_named(tmp_path, heading):
    np.savetxt(tmp_path / "a.csv", np.c_[10 * T, NOISE][:2000], delimiter=",", header=f"{heading},B (nT)")
    with pytest.warns(InputWarning, match="own clock gives 100 Hz"):
        record_noise(tmp_path / "a.csv", rate="1 kHz")
    assert not record_noise(tmp_path / "a.csv", rate="100 Hz").warnings


def test_options_that_contradict_a_recording_are_named(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.c_[T, NOISE][:2000], delimiter=",", header="time (s),chest (nT)")
    np.savez(tmp_path / "a.npz", chest_nT=NOISE, rate=1000)
    for name in ("a.csv", "a.npz"):
        with pytest.warns(InputWarning, match="own clock gives 1 kHz"):
            read_recording(tmp_path / name, rate="200 Hz")
        with pytest.warns(InputWarning, match="--unit pT was not used"):
            read_recording(tmp_path / name, unit="pT")
        with warnings.catch_warnings(action="error"):
            read_recording(tmp_path / name, rate="1 kHz", unit="nT")


def test_a_band_that_ends_just_under_a_kilohertz_is_printed_plainly():
    assert band_names(record_noise(NOISE, rate=2000).data)[-1].endswith("to 1 kHz")
