"""Curves that are not what their model takes them for, and what may then be written into a device."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qtwin_support as qtwin
from qtwin_support.errors import InputError, PhysicsWarning
from qtwin_support.lab import fit_contrast, fit_curve
from qtwin_support.lab.fits.write_device import record_fit

T = np.linspace(0, 6, 240)
CURVES = {
    "t1": (np.exp(-T / 2), "t1", 2e-6),
    "rabi": (np.exp(-T / 3) * np.cos(4 * np.pi * T), "rabi", 2e6),
    "ramsey": (np.exp(-T / 3) * np.cos(4 * np.pi * T), "t2_star", 3e-6),
    "fid": (np.exp(-T / 3) * np.cos(4 * np.pi * T), "t2", 3e-6),
}


def noisy(y, sigma=0.01, seed=0):
    return np.random.default_rng(seed).normal(y, sigma)


def quietly(fit, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return fit(*arguments, **options)


def assert_agrees(estimate, truth, precision=0.1):
    assert abs(estimate.value - truth) < 4 * estimate.error < 4 * precision * truth


@pytest.mark.parametrize("kind", CURVES)
def test_a_clipped_curve_is_named_and_never_written(record, kind):
    fit = quietly(fit_curve, kind, record("t_us signal", T, noisy(CURVES[kind][0]).clip(-9, 0.6)))
    assert "is clipped" in fit.objection


def test_a_clipped_spectrum_is_named(record):
    f = np.linspace(2850, 2890, 201)
    y = noisy(1 - 0.03 / (1 + ((f - 2870) / 3) ** 2), 5e-4).clip(0.98, 2)
    assert "is clipped" in quietly(fit_curve, "odmr", record("f_MHz signal", f, y)).objection


@pytest.mark.parametrize("kind", CURVES)
@pytest.mark.parametrize(("rows", "value"), [([7, 90], -999), (slice(170, None), 0), (slice(90, 120), 0.2)])
def test_placeholders_and_frozen_points_are_left_out(record, kind, rows, value):
    y, name, truth = CURVES[kind]
    y = noisy(y)
    y[rows] = value
    with (
        pytest.warns(PhysicsWarning, match="left out") if kind != "t1" or value else warnings.catch_warnings()
    ):
        fit = fit_curve(kind, record("t_us signal", T, y))
    assert_agrees(fit.parameters[name], truth)
    assert len(fit.x.values) == len(T) - len(y[rows]) and not fit.objection


@pytest.mark.parametrize("digits", [2, 4, 17])
def test_a_computed_curve_that_settles_is_not_flawed(record, digits):
    fit = quietly(fit_curve, "echo", record("t_ms signal", T, (1 + np.exp(-(T**3))).round(digits)))
    assert len(fit.x.values) == len(T) and "clipped" not in str(fit.warnings)


def test_counts_that_fade_to_none_are_not_flawed(record):
    for seed in range(8):
        counts = np.random.default_rng(seed).poisson(3000 * np.exp(-T[::4] * 4))
        fit = quietly(fit_curve, "t1", record("t_us counts", T[::4], counts))
        assert len(fit.x.values) == len(counts) and not fit.objection
        assert_agrees(fit.parameters["t1"], 2.5e-7)


@pytest.mark.parametrize(("references", "sigma"), [([0, 0, 1, 1], 0.02), ([1], 0.02), ([1, 1], 0.08)])
def test_reference_points_after_a_decay_are_never_written(record, device_file, references, sigma):
    t = np.arange(40 + len(references)) / 4
    path = record("t_ms signal", t, noisy(np.r_[np.exp(-t[:40] / 4), references], sigma))
    fit = quietly(fit_curve, "t1", path)
    with pytest.raises(InputError, match=r"last . point.* take over"):
        record_fit(fit, device_file(""))
    rest = fit_curve("t1", path, range=fit.objection.split("--range ")[1])
    assert_agrees(rest.parameters["t1"], 4e-3, 0.3)


@pytest.mark.parametrize(
    ("kind", "y"),
    [("t1", np.exp(-T / 2) + 0.3 * (abs(T - 3) < 0.7)), ("rabi", np.cos(9 * T) + 0.7 * np.cos(13 * T))],
)
def test_a_model_that_misses_its_curve_is_undetermined(record, kind, y):
    assert "the model misses" in quietly(fit_curve, kind, record("t_us signal", T, noisy(y))).objection


def bath_echo(t, period, t2):
    """A Hahn echo among 60 nuclei, by the product of their exact modulations."""
    along, across = np.random.default_rng(3).normal(0, 0.25, (2, 60, 1))
    f, phase = np.hypot(1 + along, across), np.pi * t / period
    bath = np.prod(1 - 2 * (across / f) ** 2 * np.sin(phase) ** 2 * np.sin(f * phase) ** 2, axis=0)
    return 0.5 + 0.2 * np.exp(-((t / t2) ** 1.5)) * bath


@pytest.mark.parametrize("period", [23, 60, 110])
@pytest.mark.parametrize("sign", [1, -1])
def test_t2_is_the_envelope_of_the_revivals(record, period, sign):
    t = np.linspace(0, 500, 301)
    with pytest.warns(PhysicsWarning, match="carbon-13"):
        fit = fit_curve("echo", record("t_us signal", t, noisy(sign * bath_echo(t, period, 300), 0.005)))
    found = [fit.parameters[name].value for name in ("t2", "revival_period")]
    assert_allclose(found, [3e-4, 1e-6 * period], rtol=0.04)
    assert not fit.objection


@pytest.mark.parametrize("last", [50, 100])
def test_a_first_collapse_alone_is_never_written(record, last):
    t = np.linspace(0, last, 60)
    fit = quietly(fit_curve, "echo", record("t_us signal", t, noisy(bath_echo(t, 110, 300), 0.005)))
    assert "carbon-13" in fit.objection


@pytest.mark.parametrize(("t2", "stretch"), [(5, 1.5), (40, 2), (300, 1), (300, 3)])
def test_a_plain_echo_brings_no_warning(record, t2, stretch):
    t = np.linspace(0, 3 * t2, 60)
    for seed in range(3):
        fit = fit_curve("echo", record("t_us signal", t, noisy(np.exp(-((t / t2) ** stretch)), 0.03, seed)))
        assert_agrees(fit.parameters["t2"], 1e-6 * t2)
        assert not fit.warnings


@pytest.mark.filterwarnings("ignore:.*(its field was|fit begins at 2 ms)")
def test_a_later_part_of_a_free_decay_gives_the_same_readout_noise(record, tmp_path):
    t, device, found = np.arange(7000.0), tmp_path / "cell.yaml", []
    y = noisy(np.exp(-t / 2000) * np.cos(2 * np.pi * 0.175 * t))
    for first, kept in [(0, None), (0, "2ms:"), (2000, None)]:
        device.write_text("extends: cs-lab\nreadout_noise: 1\n")
        record_fit(fit_curve("fid", record("t_us signal", t[first:], y[first:]), range=kept), device)
        found.append(qtwin.load(device).readout_noise)
    # The noise is 1 % of the first amplitude, and a polarised caesium spin reads about 4.
    assert_allclose(found, 0.04, rtol=0.1)
    with pytest.warns(PhysicsWarning, match="readout_noise stays"):
        record_fit(fit_curve("fid", record("t_us signal", t + 1e6, y), range="1.002s:"), device)


def pulses(record, flipped, change=lambda counts: counts):
    t = np.arange(1000.0)
    light = 5 + 2e4 * (t >= 100)[:, None] * (1 - 0.1 * flipped * (t < 400)[:, None])
    counts = change(np.random.default_rng(0).poisson(light))
    return record(" ".join(["t_ns", *(f"p{k}" for k in range(len(flipped)))]), t, *counts.T)


@pytest.mark.parametrize("first", [0, 0.01, 0.1])
def test_the_contrast_of_a_damped_rabi_scan_is_its_full_swing(record, first):
    tau = first + np.linspace(0, 1.2, 25)
    with pytest.warns(PhysicsWarning, match="none is fully dark"):
        fit = fit_contrast(pulses(record, (1 - np.exp(-tau / 0.6) * np.cos(2 * np.pi * 1.37 * tau)) / 2))
    assert_agrees(fit.parameters["contrast"], 0.1, 0.02)


@pytest.mark.parametrize("flipped", [np.sin(np.arange(25) * np.pi / 8) ** 2, np.arange(24) % 2])
def test_scans_that_reach_both_states_bring_no_warning(record, flipped):
    fit = fit_contrast(pulses(record, flipped))
    assert_allclose(fit.parameters["contrast"].value, 0.1, rtol=0.03)
    assert not fit.warnings


def test_a_scan_of_t1_gives_no_contrast_to_write(record):
    assert (
        "mixed state"
        in quietly(fit_contrast, pulses(record, 2 / 3 * (1 - np.exp(-np.arange(20) / 5)))).objection
    )


def test_flaws_and_a_contradicted_bin_width_in_transients_are_named(record):
    two = np.array([0, 1])
    assert "is clipped" in quietly(fit_contrast, pulses(record, two, lambda x: x.clip(0, 20_000))).objection
    with pytest.warns(PhysicsWarning, match="placeholder"):
        fit = fit_contrast(pulses(record, two, lambda x: np.where(x == x[200, 1], 999_999, x)))
    assert_agrees(fit.parameters["contrast"], 0.1)
    with pytest.warns(PhysicsWarning, match="gives bins of 1 ns"):
        fit_contrast(pulses(record, two), bin_width="2 ns")
