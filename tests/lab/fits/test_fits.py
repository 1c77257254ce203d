from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

from qtwin_support.errors import InputError, PhysicsWarning
from qtwin_support.lab import fit_contrast, fit_curve

T = np.linspace(0.02, 6, 240)
LOG_T = np.geomspace(1, 2e4, 40)


def fringes(detuning, splitting=0.0, heights=(1,), stretch=1.0):
    places = np.arange(len(heights)) - (len(heights) - 1) / 2
    lines = sum(
        h * np.cos(2 * np.pi * (detuning + m * splitting) * T) for h, m in zip(heights, places, strict=True)
    )
    return 1 + 0.1 * np.exp(-((T / 1.7) ** stretch)) * lines / sum(heights)


CASES = {
    "ramsey": ("ramsey", T, fringes(3.3), {"t2_star": 1.7e-6, "detuning": 3.3e6, "stretch": 1}),
    "gaussian": ("ramsey", T, fringes(0.4, stretch=2), {"t2_star": 1.7e-6, "stretch": 2}),
    "resonant": ("ramsey", T, fringes(0), {"t2_star": 1.7e-6}),
    "14N": (
        "ramsey",
        T,
        fringes(5, 2.17, (1, 1, 1), 1.5),
        {"t2_star": 1.7e-6, "detuning": 5e6, "stretch": 1.5},
    ),
    "14N resonant": ("ramsey", T, fringes(0, 2.16, (1, 1, 1)), {"t2_star": 1.7e-6, "hyperfine": 2.16e6}),
    "14N folded": ("ramsey", T, fringes(0.7, 2.16, (1, 1, 1)), {"t2_star": 1.7e-6, "detuning": 0.7e6}),
    "14N polarised": ("ramsey", T, fringes(6, 2.16, (1, 2, 5)), {"t2_star": 1.7e-6, "detuning": 6e6}),
    "15N": ("ramsey", T, fringes(4, 3.03, (1, 1)), {"t2_star": 1.7e-6, "hyperfine": 3.03e6}),
    "rabi": ("rabi", T, 1 - 0.1 * np.exp(-T / 4) * np.cos(2 * np.pi * 11 * T + 1), {"rabi": 11e6}),
    "undamped": ("rabi", T, 1 + 0.1 * np.cos(2 * np.pi * 0.3 * T), {"rabi": 0.3e6}),
    "echo": ("echo", 100 * T, 0.9 + 0.1 * np.exp(-((T / 2.5) ** 3)), {"t2": 2.5e-4, "stretch": 3}),
    "t1": ("t1", LOG_T, 1 - 0.2 * np.exp(-LOG_T / 3e3), {"t1": 3e-3}),
    "stretched t1": ("t1", LOG_T, 0.3 * np.exp(-((LOG_T / 300) ** 0.6)), {"t1": 3e-4, "stretch": 0.6}),
    "saturation": ("saturation", T, T / (T + 0.8) + 0.1 * T, {"saturation_power": 0.8e-3, "slope": 100}),
}


def noisy(y, sigma=1e-3, seed=0):
    return np.random.default_rng(seed).normal(y, sigma)


@pytest.mark.parametrize("case", CASES)
def test_each_curve_is_found_with_no_starting_values(record, case):
    kind, x, y, truth = CASES[case]
    heading = "power (mW)" if kind == "saturation" else "time (us)"
    with pytest.warns(PhysicsWarning, match="no detuning") if "resonant" in case else nullcontext():
        rough, exact = (fit_curve(kind, record(f"{heading} signal", x, v)).parameters for v in (noisy(y), y))
    for name, value in truth.items():
        assert abs(rough[name].value - value) < 4 * rough[name].error < 0.15 * value
        assert_allclose(exact[name].value, value, rtol=1e-4, atol=0)


@pytest.mark.parametrize("weighted", [False, True])
def test_values_and_errors_agree_with_scipy(record, weighted):
    def model(t, rabi, decay, amplitude, phase, offset):
        return offset + amplitude * np.exp(-t / decay) * np.cos(2 * np.pi * rabi * t + phase)

    sigma = 1e-3 * (1 + T) if weighted else np.full(T.size, 2e-3)
    y = noisy(model(T, 1.2, 3, 0.05, 0.4, 1), 0.9 * sigma)
    values, covariance = curve_fit(model, T, y, [1.2, 3, 0.05, 0.4, 1], sigma, absolute_sigma=weighted)
    path = record("time_us signal error", T, y, sigma)
    found = fit_curve("rabi", path, error=None if weighted else "none").parameters
    ours = np.array([found[name][:2] for name in ("rabi", "decay_time", "amplitude", "phase", "offset")])
    ours /= np.array([[1e6, 1e-6, 1, 1, 1]]).T
    assert_allclose(ours[:, 0], values, rtol=1e-5)
    assert_allclose(ours[:, 1], np.sqrt(np.diag(covariance)), rtol=1e-3)


@pytest.mark.parametrize(
    ("kind", "y", "reason"),
    [
        ("rabi", np.ones(T.size), "no clearer of the noise"),
        ("echo", np.exp(-T / 3) * np.cos(2 * T) ** 2, "pattern"),
        ("t1", 1 - 0.01 * T, "do not determine t1"),
        ("t1", np.exp(-T / 12), "extrapolation"),
        ("t1", np.exp(-T) + 0.1 * (np.arange(T.size) == 99), "far off"),
    ],
)
def test_a_poor_fit_warns(record, kind, y, reason):
    with pytest.warns(PhysicsWarning) as caught:
        fit_curve(kind, record("t_us signal", T, noisy(y)))
    assert any(reason in str(warning.message) for warning in caught)


def test_the_time_column_is_found_by_its_unit(record):
    assert_allclose(
        fit_curve("t1", record("signal t_ms", np.exp(-T), T)).parameters["t1"].value, 1e-3, rtol=1e-6
    )


def test_units_are_never_guessed(record):
    path = record("tau up down", T, 2 + np.exp(-T), 2 - np.exp(-T))
    with pytest.raises(InputError, match="--unit"):
        fit_curve("t1", path)
    found = fit_curve("t1", path, unit="ms", minus="down").parameters
    assert_allclose([found["t1"].value, found["amplitude"].value], [1e-3, 2], rtol=1e-6)


def test_contrast_matches_the_integral_of_the_transients(record):
    t = np.arange(2000.0)
    bright = 4000 * (t >= 100)
    dark = bright * (1 - 0.4 * np.exp(-(t - 99.5) / 250))
    counts = np.random.default_rng(0).poisson([dark, bright])
    truth = 0.4 * 250 / 300 * (1 - np.exp(-300 / 250))
    for header, columns in (("t_ns a b", [t, *counts]), ("bin width (s): 1e-09", counts)):
        value, error, _ = fit_contrast(record(header, *columns)).parameters["contrast"]
        assert abs(value - truth) < 3 * error
        assert_allclose(error, (1 - truth) * np.sqrt((1 + 1 / (1 - truth)) / 1.2e6), rtol=0.01)
    drifted = fit_contrast(record("t_ns a b", t, 1.3 * dark, bright), normalise=("1.8 us", "2 us"))
    assert_allclose(drifted.parameters["contrast"].value, truth, atol=5e-4)
    with pytest.raises(InputError, match="Move the gate"):
        fit_contrast(record("t_ns a b", t, *counts), window="5 us")
