"""Noisy shots, against closed forms and filter functions."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import qtwin_support as qtwin
from qtwin_support import noise
from qtwin_support.batch import evaluate
from qtwin_support.engine import expect, integrate, tangent, value
from qtwin_support.sensors.channels import noisy
from qtwin_support.sensors.channels.traces import TraceSource
from qtwin_support.sensors.loading.build import Layer, build
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO as GAMMA
from qtwin_support.sensors.nv.operators import BRIGHT, ten_level_model
from qtwin_support.sensors.nv.schemes.program import Program, noise_requests

QUIET = qtwin.load(
    "nv-paper", t1="inf", t2_star="inf", leakage=0, temperature_offset=0, field=0, tau=2e-6, realisations=8192
)
OU = {"kind": "ou", "rms": "5 uT", "corner": "50 kHz"}
G = 2 * np.pi * GAMMA
pytestmark = pytest.mark.filterwarnings("ignore:the signal does not respond")


def signal(sweep=None, **settings):
    return qtwin.signal(qtwin.load(QUIET, **settings), sweep=sweep).data


def assert_within_errors(data, name, exact):
    assert np.all(np.abs(data[name] - exact) < 4 * data[f"{name}_error"])
    assert np.all(data[f"{name}_error"] < 0.03 * np.abs(exact))


@pytest.mark.parametrize(
    "sequence, pulses, spectrum",
    [
        ("ramsey", 0, noise.OrnsteinUhlenbeck(3e-6, 5e4)),
        ("echo", 1, noise.OrnsteinUhlenbeck(5e-6, 5e4)),
        ("ramsey", 0, noise.White(5e-9)),
        ("ramsey", 0, noise.PowerLaw(1e-6, low=1.0)),
        ("cpmg-8", 8, noise.PowerLaw(1e-5, low=1.0)),
        ("xy8-1", 8, [noise.White(3e-9), noise.PowerLaw(1e-2, low=1e3, exponent=2)]),
    ],
)
def test_field_noise_decays_as_the_filter_function_says(sequence, pulses, spectrum):
    variance = noise.integral_variance(spectrum, 2e-6, (np.arange(pulses) + 0.5) * 2e-6 / max(pulses, 1))
    assert_within_errors(
        signal(sequence=sequence, noise={"field": spectrum}), "coherence", np.exp(-(G**2) * variance / 2)
    )


def test_telegraph_noise_follows_its_own_law_and_not_the_gaussian_one():
    rate, coupling, tau = 2e5, G * 8e-6, 2e-6
    beat = np.sqrt(coupling**2 - rate**2)
    exact = abs(np.exp(-rate * tau) * (np.cos(beat * tau) + rate / beat * np.sin(beat * tau)))
    assert_within_errors(signal(noise={"field": noise.Telegraph(8e-6, rate)}), "coherence", exact)
    assert exact > 5 * np.exp(-(G**2) * noise.integral_variance(noise.Telegraph(8e-6, rate), tau) / 2)


@pytest.mark.filterwarnings("ignore:.*no longer linear", "ignore:.*so the sensitivity, which depends")
def test_white_frequency_noise_of_the_oscillator_dephases_like_a_field():
    found = signal(noise={"phase": {"kind": "oscillator", "white_frequency": "2e4 rad^2/Hz", "low": "1 kHz"}})
    assert_within_errors(found, "coherence", np.exp(-(np.pi**2) * 2e4 * 2e-6))


@pytest.mark.filterwarnings("ignore:.*no longer linear")
def test_an_echo_feels_the_phase_at_its_three_pulses():
    a = np.exp(-2 * np.pi * 1e5 * 1e-6)
    found = signal(sequence="echo", noise={"phase": noise.OrnsteinUhlenbeck(0.5, 1e5)})
    assert_within_errors(found, "coherence", np.exp(-0.25 * (6 - 8 * a + 2 * a * a) / 2))


@pytest.mark.filterwarnings("ignore:.*no longer linear")
def test_slow_amplitude_noise_damps_rabi_oscillations():
    found = signal(
        sequence="rabi", rabi=5e6, noise={"amplitude": {"kind": "ou", "rms": "2 %", "corner": "1 Hz"}}
    )
    assert_within_errors(found, "population", (1 + np.exp(-((2 * np.pi * 10 * 0.02) ** 2) / 2)) / 2)


def test_slow_laser_noise_averages_over_the_leaked_power():
    found = signal(
        leakage=1e-4,
        realisations=2048,
        noise={"laser": {"kind": "telegraph", "rms": "50 %", "rate": "1e-3 /s"}},
    )
    either = signal({"leakage": [0.5e-4, 1.5e-4]})
    assert_allclose(
        [found.coherence, found.population], [either.coherence.mean(), either.population.mean()], rtol=1e-5
    )


def test_all_four_channels_in_ten_levels_match_the_dense_integrator():
    channels = {
        "field": OU,
        **{name: noise.OrnsteinUhlenbeck(0.1, 1e6) for name in ("phase", "amplitude", "laser")},
    }
    settings = {
        "rabi": 2e7,
        "tau": 4e-8,
        "leakage": 1e-3,
        "hopping_cap": 1e8,
        "time_step": 1e-9,
        "signal_frequency": 5e6,
    }
    device = qtwin.load("nv-paper", noise=channels, signal_phase=0.3, **settings)
    segments = Program(device).segments(TraceSource(noise_requests(device), seed=0).draw(range(1)))
    (fast,) = expect(ten_level_model("secular"), BRIGHT, segments, [BRIGHT])
    dense = np.real(integrate(ten_level_model("secular"), BRIGHT, segments, step=1e-9)[..., 1, 1])
    assert_allclose([value(fast), tangent(fast, "field")], [value(dense), tangent(dense, "field")], rtol=1e-3)
    assert abs(np.diff(np.log(tangent(dense, "field")))) > 0.01


def test_the_standard_error_is_the_scatter_over_seeds():
    runs = xr.concat(
        [signal(noise={"field": OU}, tau=1e-6, realisations=256, seed=seed) for seed in range(40)], "seed"
    )
    for name in ("coherence", "sensitivity"):
        assert_allclose(runs[name].std(ddof=1), np.sqrt((runs[f"{name}_error"] ** 2).mean()), rtol=0.3)


def test_each_channel_is_a_mechanism_and_all_coalitions_share_its_noise():
    channels = {"field": OU, "amplitude": noise.OrnsteinUhlenbeck(0.05, 1e3)}
    device = qtwin.load(QUIET, noise=channels, t2_star=3e-6, tau=1e-6, rabi=1e9, realisations=64)
    found = qtwin.budget(device).data
    assert {"field_noise", "amplitude_noise", "pulses"} < set(found.mechanism.values)
    eta = found.coalition_sensitivity.to_series()
    # With fresh noise in each coalition these would differ by a tenth.
    assert_allclose(eta["dephasing+field_noise"] / eta["field_noise"], np.exp(1 / 3), rtol=1e-10)
    assert_allclose(eta["field_noise+pulses"], eta["field_noise"], rtol=2e-3)
    assert_allclose(found.sensitivity, qtwin.signal(device).data.sensitivity, rtol=1e-10)
    assert found.coalition_sensitivity_error.sel(coalition="dephasing") == 0 < found.sensitivity_error


def test_symmetric_noise_gives_no_bias_even_in_a_small_sample():
    assert (
        abs(qtwin.budget(qtwin.load(QUIET, noise={"field": OU}, tau=1e-6, realisations=128)).data.bias)
        < 1e-19
    )


@pytest.mark.parametrize("spectrum", [noise.White(5e-9), noise.OrnsteinUhlenbeck(2e-6, 5e4)])
def test_robustness_under_noise_matches_the_closed_form(spectrum):
    base = qtwin.load(
        QUIET, noise={"field": spectrum}, t2_star=4e-6, dead_time=0, drift={}, realisations=32768
    )
    found = qtwin.budget(qtwin.load(base, drift={"tau": "10 %", "t2_star": "10 %"})).data
    low, high = (G**2 * noise.integral_variance(spectrum, 2e-6 * x) / 2 for x in (0.999, 1.001))
    # The logarithmic slope in tau: the noise, + 1/2 from dephasing, - 1/2 from the longer phase.
    exact = np.sqrt(1 + 0.01 * (((high - low) / 0.002) ** 2 + 0.5**2))
    assert abs(found.robustness - exact) < 4 * found.robustness_error < (exact - 1) / 2


@pytest.mark.parametrize("spectrum", [OU, noise.PowerLaw(5e-7, low=1.0)], ids=["recursion", "FFT"])
def test_a_cell_is_the_same_alone_in_a_sweep_and_in_any_blocks(monkeypatch, spectrum):
    settings = {"noise": {"field": spectrum}, "rabi": 2e7, "realisations": 64}
    alone = signal(tau=0.7e-6, **settings)
    sweep = {"tau": [0.1e-6, 0.7e-6, 0.8e-6], "noise.field.scale": [1, 0.5]}
    together = signal(sweep, **settings)
    monkeypatch.setattr(noisy, "_BLOCK", 14)
    monkeypatch.setattr(evaluate, "READING_BYTES", 1e9)
    monkeypatch.setattr(evaluate, "SHARE_SAMPLES", 24)
    xr.testing.assert_allclose(signal(sweep, **settings), together, rtol=1e-9, atol=1e-15)
    assert_allclose(together.coherence[1, 0], alone.coherence, rtol=1e-12)


def test_a_parameter_of_a_spectrum_can_be_swept():
    swept = signal({"noise.field.corner": "10kHz:1MHz:3:log"}, noise={"field": OU}, tau=1e-6, realisations=64)
    alone = signal(noise={"field": OU | {"corner": 1e6}}, tau=1e-6, realisations=64)
    assert_allclose(swept.coherence[-1], alone.coherence, rtol=1e-12)


@pytest.mark.parametrize(
    "settings, reason",
    [
        ({"noise": {"phase": noise.White(1e-5)}}, "depends on time_step"),
        ({"noise": {"field": noise.Telegraph(1e-6, 1e8)}, "time_step": 1e-7}, "too long to follow"),
        ({"noise": {"field": noise.White(1e-7)}}, "sampling error"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*own bath")
def test_doubtful_noise_is_announced(settings, reason):
    with pytest.warns(qtwin.PhysicsWarning, match=reason):
        signal(realisations=64, **settings)


@pytest.mark.parametrize(
    "channel, heading, column, density",
    [
        ("phase", "L (dBc/Hz)", [-80, -100], [2e-8, 2e-10]),
        ("phase", "S (Hz^2/Hz)", [4, 9], [4e-6, 9e-8]),
        ("phase", "S (Hz/sqrt(Hz))", [2, 3], [4e-6, 9e-8]),
        ("phase", "S (mrad^2/Hz)", [4, 9], [4e-6, 9e-6]),
        ("field", "ASD (pT/√Hz)", [2, 3], [4e-24, 9e-24]),
        ("laser", "RIN (dB/Hz)", [-120, -140], [1e-12, 1e-14]),
    ],
)
def test_a_measured_table_in_each_form(device_file, tmp_path, channel, heading, column, density):
    table = tmp_path / "table.csv"
    table.write_text(f"f (kHz);{heading}\n10;{column[1]}\n1;{column[0]}\n", encoding="utf-8")
    device = qtwin.load(device_file(f"noise: {{{channel}: {{kind: table, file: table.csv}}}}"))
    (spectrum,) = device.noise[channel].parts
    assert_allclose(
        spectrum.density([999, 1e3, 10**3.5, 1e4, 10001]),
        [0, density[0], np.sqrt(np.prod(density)), density[1], 0],
        rtol=1e-12,
    )
    table.unlink()
    assert build([Layer(device.settings())]) == device


@pytest.mark.filterwarnings("ignore:.*own bath")
def test_a_noisy_result_keeps_its_device(device_file, tmp_path):
    text = "noise:\n  field:\n  - {kind: 1/f, asd: 1 nT/sqrt(Hz), low: 1 Hz}\n"
    text += "  - {kind: white, psd: 1e-20 T^2/Hz}"
    result = qtwin.budget(
        qtwin.load(device_file(text), realisations="1e2"), sweep={"noise.field.2.asd": [1e-10]}
    )
    result.save(tmp_path / "a.nc")
    loaded = qtwin.load_result(tmp_path / "a.nc")
    assert (loaded.device, repr(loaded)) == (result.device, repr(result))
    assert "±" in repr(loaded)


def test_a_new_kind_replaces_a_channel_and_a_parameter_changes_it():
    device = qtwin.load(QUIET, noise={"field": OU})
    assert qtwin.load(device, **{"noise.field.rms": 1e-6}).noise["field"].parts == (
        noise.OrnsteinUhlenbeck(1e-6, 5e4),
    )
    assert qtwin.load(device, noise={"field": {"kind": "white", "asd": 1e-9}}).noise["field"].parts == (
        noise.White(1e-9),
    )
    assert not qtwin.load(device, noise={"field": "none"}).noise


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"noise": {"feild": OU}}, "Did you mean 'field'"),
        ({"noise": {"field": "5 uT"}}, "needs a spectrum"),
        ({"noise": {"field": OU | {"rms": "5"}}}, "noise: field: rms: '5' has no unit"),
        ({"noise": {"field": OU | {"corer": 1}}}, "Did you mean 'corner'"),
        ({"noise": {"field": {"kind": "power", "asd": 1e-9}}}, "needs `low`"),
        ({"noise": {"field": {"kind": "white", "asd": "1 nT"}}}, "T/sqrt"),
        (
            {"noise": {"field": {"kind": "table", "frequency": [1, 2], "density": [1, 1]}}},
            "does not give its",
        ),
        ({"noise": {"field": [OU] * 33}}, "1 to 32"),
        ({"realisations": 10**9}, "realisations"),
        ({"noise": {"field": OU}, "time_step": 1e-15}, "longer time_step"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(qtwin.InputError, match=message):
        signal(**settings)
