import numpy as np
import pytest
from numpy.testing import assert_allclose

from qtwin_support.errors import PhysicsWarning
from qtwin_support.lab import fit_curve

F, T = np.linspace(2830, 2870, 81), np.linspace(0, 10, 40)


def line(centre=2850.0, width=5):
    return 1 - 0.02 / (1 + (2 * (F - centre) / width) ** 2)


def noisy(y, sigma, count, seed=0):
    return np.random.default_rng(seed).normal(y, sigma, (count, np.shape(y)[-1]))


@pytest.mark.parametrize(
    "layout", ["named columns", "bare columns", "rows", "stacked", "up and down", "repeats"]
)
def test_every_layout_of_sweeps_gives_the_fit_of_their_mean(record, layout):
    sweeps = noisy(line(), 0.01, 90)
    mean = fit_curve("odmr", record("f_MHz signal", F, sweeps.mean(axis=0))).parameters
    there_and_back = np.r_[F, F[::-1]], np.c_[sweeps[::2], sweeps[1::2, ::-1]].ravel()
    header, *columns = {
        "named columns": ("f " + " ".join(f"sweep{k}" for k in range(90)), F, *sweeps),
        "bare columns": ("", F, *sweeps),
        "rows": ("", *np.r_[[F], sweeps].T),
        "stacked": ("", np.tile(F, 90), sweeps.ravel()),
        "up and down": ("", np.tile(there_and_back[0], 45), there_and_back[1]),
        "repeats": ("", np.repeat(F, 90), sweeps.T.ravel()),
    }[layout]
    found = fit_curve("odmr", record(header, *columns), unit="MHz")
    assert "Averaged 90 sweeps" in found.read
    for name in ("centre", "linewidth", "dip"):
        assert abs(found.parameters[name].value - mean[name].value) < mean[name].error


def test_the_raw_sweeps_of_old_qudi_take_their_frequencies_from_the_header(record):
    header = (
        "Saved Data from the class odmr_logic\nStart Frequencies (Hz): [2830000000.0]\n"
        "Step sizes (Hz): [500000.0]\n\ncount data (counts/s)"
    )
    found = fit_curve("odmr", record(header, *noisy(4e4 * line(), 50, 6).T)).parameters
    assert_allclose([found["centre"].value, found["level"].value], [2850e6, 4e4], rtol=3e-4)
    assert found["level"].unit == "1/s"


def test_channels_are_not_taken_for_sweeps(record):
    columns = noisy([line(), np.ones(81), line(2840)], 2e-4, 3)
    found = fit_curve("odmr", record("f_MHz ch1 ch2 ch3", F, *columns))
    assert len(found.lines) == 1 and "Averaged" not in found.read


def test_a_last_sweep_that_stops_early_leaves_no_step(record):
    sweeps = noisy(line() + np.array([[0], [0.01], [0.05]]), 2e-4, 3)
    found = fit_curve("odmr", record("f_MHz signal", np.tile(F, 3)[:-40], sweeps.ravel()[:-40]))
    assert_allclose(found.parameters["linewidth"].value, 5e6, rtol=0.03)


def test_sweeps_up_and_down_that_disagree_are_not_written(record):
    y = noisy([line(2852), line(2848)[::-1]], 2e-4, 2).ravel()
    with pytest.warns(PhysicsWarning):
        found = fit_curve("odmr", record("f_MHz signal", np.r_[F, F[::-1]], y))
    assert "2 sweeps disagree" in found.objection


def test_decays_that_disagree_are_named_too(record):
    y = noisy(np.exp(-T / np.array([[1], [5]])), 0.01, 2)
    with pytest.warns(PhysicsWarning) as caught:
        assert fit_curve("t1", record("t_ms run1 run2", T, *y)).objection
    assert "2 sweeps disagree" in str(caught[0].message)


def test_the_scatter_of_sweeps_gives_the_errors(record):
    """Each sweep has a value of its own, so the error is the standard error of those values."""
    shifts = np.random.default_rng(0).normal(0, 0.12, 12)
    spectra = noisy([line(2850 + shift) for shift in shifts], 5e-5, 12)
    centre = fit_curve("odmr", record("f_MHz signal", np.tile(F, 12), spectra.ravel())).parameters["centre"]
    decays = noisy(np.exp(-T / (2 + shifts[:, None])), 1e-3, 12)
    t1 = fit_curve("t1", record("t_ms signal", np.tile(T, 12), decays.ravel()), stretch=1).parameters["t1"]
    assert_allclose([centre.error / 1e6, t1.error / 1e-3], shifts.std(ddof=1) / 12**0.5, rtol=0.15)


def test_the_noise_of_a_free_decay_is_that_of_one_shot(record):
    t = np.linspace(0, 3, 300)
    shots = noisy(np.exp(-t) * np.cos(40 * t), 0.05, 4)
    found = fit_curve("fid", record("t_ms shot1 shot2 shot3 shot4", t, *shots))
    assert_allclose(found.parameters["noise"].value, 0.05, rtol=0.12)


@pytest.mark.parametrize("code", [-9999, 9.9e37])
def test_a_placeholder_in_one_sweep_is_left_out_before_the_mean(record, code):
    sweeps = noisy(1 + np.exp(-T / 3), 0.01, 6)
    header = "delay_ms " + " ".join(f"sweep{k}" for k in range(6))
    sweeps[2, 7] = np.nan
    blank = fit_curve("t1", record(header, T, *sweeps)).parameters["t1"]
    sweeps[2, 7] = code
    with pytest.warns(PhysicsWarning, match="placeholder"):
        found = fit_curve("t1", record(header, T, *sweeps)).parameters["t1"]
    assert_allclose(found[:2], blank[:2], rtol=1e-9, atol=0)


def test_clipping_is_not_hidden_by_the_mean_of_sweeps(record):
    sweeps = noisy(1 + np.exp(-T / 3), 0.1, 20).clip(max=1.8)
    with pytest.warns(PhysicsWarning, match="clipped"):
        found = fit_curve("t1", record("delay_ms " + " ".join(f"sweep{k}" for k in range(20)), T, *sweeps))
    assert found.objection
