"""Curves as instruments save them: triggers, bad first points, bursts, qudi's conventions, free decays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qtwin_support.errors import InputError, PhysicsWarning
from qtwin_support.lab import fit_curve

T = np.linspace(0.02, 6, 240)


def noisy(y, sigma=1e-3, seed=0):
    return np.random.default_rng(seed).normal(y, sigma)


def wave(t, frequency=2.0, lifetime=3.0):
    return 1 + 0.05 * np.exp(-t / lifetime) * np.cos(2 * np.pi * frequency * t)


def agrees(estimate, truth, precision=0.05):
    return abs(estimate.value - truth) < 4 * estimate.error < 4 * precision * truth


def test_samples_before_the_trigger_and_outside_the_range_are_left_out(record):
    t = np.arange(-50, 300) * 0.02
    path = record("t_ms signal", t, noisy(np.where((t >= 0) & (t < 5), np.exp(-t / 1.3), 0.5)))
    fit = fit_curve("t1", path, range=":4.9ms")
    assert agrees(fit.parameters["t1"], 1.3e-3)
    assert "54 row(s) outside the range left out; 50 row(s) before the trigger" in fit.read
    with pytest.raises(InputError, match="from time zero on"):
        fit_curve("t1", path, range=(None, 0))


@pytest.mark.parametrize(
    ("kind", "name", "truth", "y"),
    [
        ("rabi", "rabi", 2e6, wave(T)),
        ("ramsey", "t2_star", 3e-6, wave(T)),
        ("t1", "t1", 2e-6, wave(T, 0, 2)),
        ("echo", "t2", 2e-6, wave(T, 0, 2)),
    ],
)
@pytest.mark.parametrize("first", [[0], [3, 1.9, 1.3]])
def test_first_points_that_take_over_are_named_and_left_out(record, kind, name, truth, y, first):
    path = record("t_us signal", T, np.r_[first, noisy(y)[len(first) :]])
    with pytest.warns(PhysicsWarning, match=rf"first {len(first)} point\(s\) take over.*--range (\S+):"):
        fit = fit_curve(kind, path)
    assert agrees(fit.parameters[name], truth)
    remedy = fit.warnings[0].split("--range ")[1].split()[0]
    assert fit_curve(kind, path, range=remedy).parameters == fit.parameters


@pytest.mark.filterwarnings("ignore::qtwin_support.errors.PhysicsWarning")
def test_first_points_that_the_user_keeps_leave_the_fit_undetermined(record):
    fit = fit_curve("rabi", record("t_us signal", T, np.r_[0, noisy(wave(T))[1:]]), range="0s:")
    assert "take over" in fit.objection


def test_a_decay_that_is_over_in_a_few_points_keeps_them(record):
    fit = fit_curve("t1", record("t_us signal", T, noisy(np.exp(-T / 0.06))))
    assert agrees(fit.parameters["t1"], 6e-8)
    assert len(fit.x.values) == len(T)


BURSTS = (np.arange(8)[:, None] * 0.55 + np.arange(8) * 0.02).ravel()


@pytest.mark.parametrize(
    "t",
    [BURSTS, np.sort(np.random.default_rng(0).uniform(0, 4, 40)), np.geomspace(0.01, 5, 60)],
    ids=["bursts", "random", "logarithmic"],
)
@pytest.mark.parametrize(("kind", "name"), [("rabi", "rabi"), ("ramsey", "detuning")])
def test_uneven_samples_give_the_true_frequency(record, t, kind, name):
    fit = fit_curve(kind, record("t_us signal", t, noisy(wave(t, 6.1))))
    assert agrees(fit.parameters[name], 6.1e6, 0.002)


def test_an_alias_that_fits_as_well_is_reported(record):
    t = (np.arange(20)[:, None] * 0.25 + [0, 0.001]).ravel()
    with pytest.warns(PhysicsWarning) as caught:
        fit = fit_curve("rabi", record("t_us signal", t, noisy(wave(t, 6.1), 3e-3)))
    assert any("alias fits as well" in str(warning.message) for warning in caught)
    assert fit.objection
    assert fit.parameters["rabi"].error > 1e5


@pytest.mark.filterwarnings("ignore:.*first collapse")
def test_qudi_saves_half_an_echo_and_a_second_signal(record):
    echo, drift = 0.1 * np.exp(-((2 * T / 5) ** 2)), 1 + 0.02 * np.sin(3 * T)
    columns = T * 1e-6, noisy(drift + echo), noisy(drift - echo, seed=1), 1e-3 + 0 * T, 1e-3 + 0 * T
    head = (
        "Saved Data from the class pulsedmeasurementlogic.\n\nParameters:\n=====\n\n"
        "Measurement sweeps: 100\nalternating: True\n{}\nData:\n=====\n"
        "Controlled variable(s)\tSignal\tSignal2\tError\tError2"
    )
    fit = fit_curve("echo", record(head.format(""), *columns))
    assert agrees(fit.parameters["t2"], 5e-6)
    assert agrees(fit.parameters["amplitude"], 0.2)
    assert "one side of the pi pulse" in fit.read and "Error and Error2" in fit.read
    assert agrees(fit_curve("echo", record(head.format(""), *columns), waits=1).parameters["t2"], 2.5e-6)
    with pytest.raises(InputError, match="--waits"):
        fit_curve("echo", record(head.format("generation method parameters: {'xy8_order': 4}\n"), *columns))


def free_decay(t, seed):
    return noisy(20 * np.exp(-t / 700) * np.sin(2 * np.pi * 0.174931 * t + 1), 0.5, seed)


def test_the_errors_of_a_free_decay_match_the_scatter_of_repeats(record):
    t, truth = np.arange(1000.0), {"frequency": 174931, "t2": 7e-4, "amplitude": 0.02, "noise": 5e-4}
    fits = [fit_curve("fid", record("t_us angle(mrad)", t, free_decay(t, seed))) for seed in range(20)]
    pulls = [[(f.parameters[n].value - x) / f.parameters[n].error for n, x in truth.items()] for f in fits]
    assert_allclose(np.sqrt(np.mean(np.square(pulls), axis=0)), 1, atol=0.4)
    assert fits[0].parameters["amplitude"].unit == "rad"


def test_a_free_decay_may_start_late_on_a_settling_baseline(record):
    t = np.arange(2000.0)
    found = fit_curve("fid", record("t_us angle(mrad)", t + 1e6, free_decay(t, 0) + 300 * np.exp(-t / 700)))
    for name, truth in {"frequency": 174931, "t2": 7e-4, "amplitude": 0.02}.items():
        assert agrees(found.parameters[name], truth)


def test_times_with_too_few_digits_add_no_noise_to_a_free_decay(record):
    t = 0.4 * np.arange(3000)
    found = fit_curve("fid", record("t_us angle(mrad)", np.rint(t), free_decay(t, 0)))
    assert agrees(found.parameters["t2"], 7e-4) and agrees(found.parameters["noise"], 5e-4)


def test_a_last_line_that_is_cut_short_leaves_the_fit_undetermined(record):
    with pytest.warns(PhysicsWarning, match="far off the curve|last 1 point"):
        fit = fit_curve("t1", record("t_us signal", T, np.r_[noisy(wave(T, 0, 2))[:-1], 0.95]))
    assert fit.objection


@pytest.mark.parametrize("heading", ["rate(cps) f(MHz)", "RATE(CPS) F(MHZ)"])
def test_sweeps_of_a_spectrum_at_different_levels_are_averaged(record, heading):
    f = np.tile(np.linspace(2840, 2900, 121), 3)
    light = np.repeat([1, 1.03, 1.08], 121) * (1 - 0.02 / (1 + ((f - 2865) / 3) ** 2))
    fit = fit_curve("odmr", record(heading, 1e5 * noisy(light, 3e-4), f))
    assert agrees(fit.parameters["linewidth"], 6e6) and agrees(fit.parameters["dip"], 0.02)
