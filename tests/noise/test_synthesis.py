from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from qtwin_support import InputError, noise
from qtwin_support.noise import generator
from qtwin_support.noise.synthesis import tones

SPECTRA = {
    "white": noise.White(1.0),
    "filtered white": noise.White(1.0, cutoff=3e6),
    "1/f": noise.PowerLaw(1.0, low=1.0),
    "1/f^2": noise.PowerLaw(1.0, low=1.0, exponent=2),
    "slow OU": noise.OrnsteinUhlenbeck(1.0, 5e4),
    "fast OU": noise.OrnsteinUhlenbeck(1.0, 2e7),
    "telegraph": noise.Telegraph(1.0, 1e6),
    "oscillator": noise.Oscillator(1e3, 1e9, 1e4, 1e-2, 1e-8, 1e-17),
    "table with a spur": noise.Tabulated((1e3, 1e6, 1.001e6, 1.002e6, 1e8), (1.0, 1e-3, 10.0, 1e-3, 1e-5)),
}


@pytest.mark.parametrize(
    "counter, key, words",
    [
        # The known answers that come with the Random123 library.
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    ],
)
def test_philox_gives_its_known_answers(counter, key, words):
    assert list(generator.philox(*np.array(counter + key, dtype=np.uint64))) == words


def test_deviates_are_normal_and_uncorrelated():
    z = generator.normals(7, (1, 2), 400, range(1000))
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.01
    for a, b in ((z[1:], z[:-1]), (z[:, 1:], z[:, :-1]), (z[0::2] ** 2, z[1::2] ** 2)):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 4 / np.sqrt(a.size)


@pytest.mark.parametrize("spectrum", SPECTRA.values(), ids=SPECTRA)
@pytest.mark.parametrize("chunk", [1, 7])
def test_traces_do_not_depend_on_their_company(spectrum, chunk):
    whole = noise.traces(spectrum, 1e-8, 2000, 64, seed=3)
    pieces = [
        noise.traces(spectrum, 1e-8, 2000, range(k, min(k + chunk, 64)), seed=3) for k in range(0, 64, chunk)
    ]
    assert_allclose(np.vstack(pieces), whole, atol=1e-13 * np.abs(whole).max())
    assert len(np.unique(whole, axis=0)) == 64
    assert not np.allclose(whole, noise.traces(spectrum, 1e-8, 2000, 64, seed=4), atol=0)


@pytest.mark.parametrize("samples", [10, 11])
@pytest.mark.parametrize(
    "spectrum", [noise.White(1e-12), noise.White(1e-12, cutoff=499.999)], ids=["direct", "FFT"]
)
def test_white_noise_has_its_variance_and_its_zero_frequency_bin(spectrum, samples):
    x = noise.traces(spectrum, 1e-3, samples, 40_000)
    assert_allclose([x.std(), x.mean(axis=1).std() * np.sqrt(samples)], 22.36e-12, rtol=0.015)


def test_tiny_noise_scales_linearly():
    faint, unit = (noise.traces(noise.PowerLaw(asd, 1.0), 1e-3, 50, 3) for asd in (1e-15, 1.0))
    assert_allclose(faint, 1e-15 * unit, rtol=1e-9)


def test_filter_functions_match_the_closed_forms():
    tau, time = 2e-6, 1 / (2 * np.pi * 5e4)
    u = tau / time
    cases = [
        ("white", [], tau / 2),
        ("white", [tau / 2], tau / 2),
        ("slow OU", [], 2 * time**2 * (u - 1 + np.exp(-u))),
        ("slow OU", [tau / 2], 2 * time**2 * (u - 3 + 4 * np.exp(-u / 2) - np.exp(-u))),
        ("1/f", [], tau**2 * (1.5 - np.euler_gamma - np.log(2 * np.pi * tau))),
        ("1/f", [tau / 2], tau**2 * np.log(2)),
    ]
    for name, flips, exact in cases:
        assert_allclose(noise.integral_variance(SPECTRA[name], tau, flips), exact, rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("name", ["filtered white", "1/f", "1/f^2", "slow OU", "oscillator"])
@pytest.mark.parametrize("pulses", [0, 1, 8])
def test_the_tones_give_a_sequence_its_variance(name, pulses):
    step, flips = 1e-6 / 1024, (np.arange(pulses) + 0.5) * 1e-6 / max(pulses, 1)
    slow, slow_variances, fast = tones(SPECTRA[name], step, 1024)
    frequencies = np.append(slow, np.linspace(0, 0.5 / step, len(fast)))
    held = np.append(slow_variances, fast) @ np.abs(noise.filter_function(frequencies, 1e-6, flips)) ** 2
    band_limited = replace(SPECTRA[name], cutoff=min(SPECTRA[name].cutoff, 0.5 / step))
    assert_allclose(held, noise.integral_variance(band_limited, 1e-6, flips), rtol=0.01)


@pytest.mark.parametrize(
    "spectrum", [*SPECTRA.values(), [SPECTRA["slow OU"], SPECTRA["telegraph"]]], ids=[*SPECTRA, "sum"]
)
def test_sampled_integrals_have_the_variance_of_the_filter_function(spectrum):
    x = noise.traces(spectrum, 2e-9, 500, 4000)
    for signs, flips in ((np.ones(500), []), (np.repeat([1, -1], 250), [0.5e-6])):
        assert_allclose(
            np.mean((x @ signs * 2e-9) ** 2), noise.integral_variance(spectrum, 1e-6, flips), rtol=0.09
        )


def test_the_periodogram_follows_the_spectrum_up_to_its_cutoff():
    spectrum = noise.PowerLaw(1.0, low=1e-3, cutoff=0.3)
    f, density = signal.periodogram(noise.traces(spectrum, 1.0, 1024, 2000), window="hann")
    ratio = density.mean(axis=0) * f
    assert_allclose(ratio[(f > 0.01) & (f < 0.29)], 1, rtol=0.1)
    assert ratio[f > 0.32].max() < 1e-5


def test_telegraph_noise_takes_two_values_and_jumps_at_its_rate():
    x = noise.traces(noise.Telegraph(2.0, 1e3), 1e-5, 1000, 500)
    assert set(np.unique(x)) == {-2, 2}
    assert_allclose(np.mean(np.diff(x) != 0), (1 - np.exp(-0.02)) / 2, rtol=0.05)


@pytest.mark.parametrize("arguments, message", [((0, 10, 1), "positive step"), ((1, 10**7, 10**7), "GB")])
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        noise.traces(SPECTRA["white"], *arguments)
