"""Densities, lines and Allan deviations of records, against SciPy, allantools and their own scatter."""

import allantools
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from qtwin_support.noise.allan import record_allan
from qtwin_support.noise.peaks import find_lines
from qtwin_support.noise.records import record_density, welch

STEP = 1e-3


def white(seed, size=8192):
    return np.random.default_rng(seed).normal(size=size)


def tone(frequency, rms, size=8192, phase=0.3):
    return np.sqrt(2) * rms * np.sin(2 * np.pi * frequency * STEP * np.arange(size) + phase)


def test_the_density_is_welchs():
    found = record_density(7 + white(0), STEP, 1024)
    frequency, power = signal.welch(7 + white(0), 1 / STEP, "hann", 1024)
    assert_allclose(found.frequency, frequency[2:-1])
    # Taking out the trend touches the first few bins, as the cube of their number.
    assert_allclose(found.power[30:], power[32:-1], rtol=2e-4, atol=0)


def test_neither_a_drift_nor_a_strong_tone_reaches_the_lowest_bins():
    spoiled = record_density(white(0) + np.arange(8192) + tone(203.3, 1e4), STEP, 2048)
    starts = list(range(0, 8192 - 2047, 2048 // spoiled.window.overlaps))
    plain = welch(white(0), STEP, 2048, starts, True, spoiled.window)[2:]
    assert_allclose(spoiled.power[:20], plain[:20], rtol=0.01, atol=0)


@pytest.mark.parametrize("bins", [1, 3, 20])
def test_the_densitys_error_is_its_scatter(bins):
    found = record_density(white(1, 2**19), STEP, 2**17)
    means = found.power[: len(found.power) // bins * bins].reshape(-1, bins).mean(axis=1)
    assert_allclose(means.std() / means.mean(), found.averages(bins) ** -0.5, rtol=0.05)


def test_the_error_under_a_steep_window_is_its_scatter():
    found = record_density(white(1, 2**19) + tone(3.3, 1e5, 2**19), STEP, 2**17)
    assert found.window.beta
    for bins in (1, 20):
        means = found.power[1000:61000].reshape(-1, bins).mean(axis=1)
        assert_allclose(means.mean(), 2 * STEP, rtol=0.02)
        assert_allclose(means.std() / means.mean(), found.averages(bins) ** -0.5, rtol=0.05)


@pytest.mark.parametrize("size", [0.5, 1e4])
def test_a_lines_errors_are_its_scatter(size):
    records = (white(seed) + tone(50.2, size, phase=seed) for seed in range(200))
    lines = [max(find_lines(record_density(x, STEP, 2048)), key=lambda line: line.rms) for x in records]
    frequency, frequency_error, rms, rms_error = np.array([line[:4] for line in lines]).T
    assert_allclose([frequency.mean(), rms.mean()], [50.2, size], rtol=0.006)
    assert_allclose(rms.std(), rms_error.mean(), rtol=0.2)
    # Under a steep window, the error of the frequency is on the safe side.
    assert (0.8 if size < 1 else 0.5) < frequency.std() / frequency_error.mean() < 1.2


@pytest.mark.parametrize(
    "colour",
    [
        lambda x: x,
        np.cumsum,
        lambda x: signal.sosfilt(signal.butter(8, 0.1, output="sos"), x) + 1e-5 * x[::-1],
    ],
)
def test_noise_alone_shows_no_lines(colour):
    assert not any(find_lines(record_density(colour(white(seed)), STEP, 2048)) for seed in range(30))


def test_weak_lines_are_found_beside_a_strong_one():
    record = white(2) + tone(50.1, 3000) + tone(100.2, 0.2) + tone(150.3, 1) + tone(153, 1)
    lines = np.array([line[:4] for line in find_lines(record_density(record, STEP, 2048))])
    assert (np.abs(lines[:, 0] - [50.1, 100.2, 150.3, 153]) < 3 * lines[:, 1] + 1e-3).all()
    assert (np.abs(lines[:, 2] - [3000, 0.2, 1, 1]) < 3 * lines[:, 3]).all()


def test_a_line_that_wanders_keeps_its_power():
    t = STEP * np.arange(2**19)
    mains = np.sqrt(2) * np.sin(2 * np.pi * np.cumsum(50 + 0.1 * np.sin(t / 20)) * STEP)
    (line,) = find_lines(record_density(white(3, t.size) + mains, STEP, 2**17))
    assert_allclose([line.frequency, line.rms], [50, 1], rtol=0.01)


@pytest.mark.parametrize("colour", [lambda x: 1e-3 + 1e-12 * x, np.cumsum])
def test_the_allan_deviation_is_that_of_allantools(colour):
    record, windows = colour(white(4, 100_000)), np.array([1, 2, 7, 100, 5000, 33_000])
    expected = allantools.oadev(record - record[0], rate=1, data_type="freq", taus=windows)[1]
    assert_allclose(record_allan(record, windows)[0], expected, rtol=1e-9, atol=0)


COLOURS = {
    "white": lambda x: x,
    "flicker": lambda x: np.fft.irfft(np.fft.rfft(x) / np.sqrt(np.arange(len(x) // 2 + 1).clip(1))),
    "walk": np.cumsum,
    "low-passed": lambda x: signal.lfilter(*signal.butter(2, 0.02), x),
    "differenced": np.diff,
}


@pytest.mark.parametrize("colour", COLOURS)
def test_the_allan_error_is_its_scatter_and_covers_the_truth(colour):
    windows = np.array([1, 5, 20, 100, 500])
    records = (COLOURS[colour](white(seed))[-4000:] for seed in range(300))
    deviation, error = np.array([record_allan(x, windows) for x in records]).swapaxes(0, 1)
    assert_allclose(error.mean(axis=0), deviation.std(axis=0), rtol=0.15)
    truth = np.sqrt(np.mean(deviation**2, axis=0))
    assert_allclose(np.mean(np.abs(deviation - truth) < error, axis=0), 0.68, atol=0.1)


def test_no_window_spans_a_gap():
    record = white(5, 40_000)
    record[20_000:] += 100
    record[19_000:20_000] = np.nan
    windows = np.array([1, 10, 100])
    deviation, error = record_allan(record, windows)
    assert (np.abs(deviation - windows**-0.5) < 3 * error).all()
