"""A linear drive, pulsed ODMR and the steady start, against QuTiP, Rabi's formula and repeated shots."""

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import qtwin_support as qtwin
from qtwin_support.engine import expect, value
from qtwin_support.sensors import metrics
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO as GAMMA
from qtwin_support.sensors.nv.operators import ten_level_model
from qtwin_support.sensors.nv.schemes.readout import readout_of

CLEAN = {"leakage": 0, "t1": "inf", "t2_star": "inf", "temperature_offset": 0}


@pytest.mark.parametrize("bias", [0.0, 1e-4, 3e-3])
def test_a_linear_drive_matches_three_levels_in_qutip(bias):
    device = qtwin.load("nv-paper", drive="linear", rabi=1e7, bias_field=bias, field=1e-6, **CLEAN)
    plus, zero, minus = (qutip.basis(3, k) for k in range(3))
    free = GAMMA * ((2 * bias + 1e-6) * plus.proj() - 1e-6 * minus.proj())
    state = zero
    for amplitude, time in [(-1j, 25e-9), (0, 0.6e-6), (1, 25e-9)]:
        lowering = 5e6 * amplitude * zero * (plus + minus).dag()
        state = (-2j * np.pi * time * (free + lowering + lowering.dag())).expm() * state
    assert_allclose(device.read().signal, abs(zero.overlap(state)) ** 2, rtol=1e-7)


def test_a_linear_drive_at_no_bias_leaves_cw_blind():
    cw = {"sequence": "cw", "rabi": 1e6, "temperature_offset": 0, "drive": "linear"}
    blind, apart = (qtwin.load("nv-lab", bias_field=b, **cw).read().slope for b in (0, 0.03))
    assert abs(blind) < 1e-9 * apart
    assert_allclose(apart, qtwin.load("nv-lab", **cw | {"drive": "circular"}).read().slope, rtol=1e-3)


def rabi_line(detuning):
    """The population left in m_s = 0 by a pi pulse, with the detuning in Rabi frequencies."""
    return 1 - np.sin(np.pi / 2 * np.hypot(1, detuning)) ** 2 / (1 + detuning**2)


def test_pulsed_odmr_draws_rabis_line_and_works_where_it_is_steepest():
    device = qtwin.load("nv-paper", sequence="pulsed-odmr", rabi=2e5, field=0, **CLEAN)
    offsets = np.array([-1.5, 0, 0.4])
    drawn = qtwin.signal(device, sweep={"detuning_error": 2e5 * offsets + 1e-9}).data.population
    assert_allclose(drawn, rabi_line(offsets), atol=1e-9)
    best = minimize_scalar(lambda x: (rabi_line(x - 1e-5) - rabi_line(x + 1e-5)) / 2e-5, bounds=(0.1, 1.5))
    reading = device.read()
    assert_allclose([reading.slope, reading.duration], [-best.fun * GAMMA / 2e5, 3.5e-6], rtol=1e-4)


def test_pulsed_odmr_reads_a_warmer_diamond_as_a_field():
    device = qtwin.load("nv-single", sequence="pulsed-odmr", rabi=2e5, calibration="device")
    swept = qtwin.budget(device, sweep={"rabi": [2e5, 4e5]}).data
    assert_allclose(swept.bias, -device.thermal_shift() / GAMMA, rtol=1e-3, atol=0)
    assert_allclose(swept.sensitivity[0], qtwin.budget(device).data.sensitivity, rtol=1e-9, atol=0)


@pytest.mark.parametrize("readout", ["optical", "phase-cycled"])
def test_the_steady_start_is_where_repeated_shots_end_up(readout):
    """A short T2* keeps coherence from passing between shots, as the microwaves' random phase does."""
    weak = {"laser_power": "45 uW", "t2_star": 2e-7, "tau": 1e-7, "field": "20 uT", "leakage": 1e-2}
    device = qtwin.load("nv-lab", start="steady", readout=readout, **weak)
    optics, model = readout_of(device), ten_level_model("secular")
    shots = [[*optics.before, *shot.segments({})] for shot in device.scheme.cycle()[1]]
    train = [segment for shot in shots for segment in shot] * 80
    counts = [
        expect(model, np.diag([1.0] + [0] * 9), [*train, *last, *optics.after], ["photons"])[0]
        for last in (shots[0], [])[: len(shots)]
    ]
    first, *second = ((count - optics.dark) / optics.swing for count in counts)
    expected = (1 + first - second[0]) / 2 if second else first
    reading = device.read()
    assert_allclose(
        [reading.signal, reading.slope], [value(expected), expected.parts["field", ""]], rtol=1e-5
    )


def test_a_strong_laser_forgets_the_last_shot():
    steady, fresh = (qtwin.load("nv-lab", start=x, dead_time="8 us") for x in ("steady", "unpolarised"))
    assert_allclose(*(qtwin.budget(x).data.coalition_sensitivity for x in (steady, fresh)), rtol=1e-6, atol=0)


def test_the_steady_start_has_exact_tangents_and_averages_a_bath():
    device = qtwin.load(qtwin.load("nv-ensemble", drift={}, dead_time="8 us"), drift={"laser_power": "1 %"})
    powers = device.laser_power * np.array([0.9999, 1.0001])
    low, high = (np.log(metrics.sensitivity(qtwin.load(device, laser_power=p))) for p in powers)
    assert_allclose(metrics.drift_responses(device, 0), 0.01 * (high - low) / 2e-4, rtol=1e-5)

    # White noise of density n dephases at the rate (pi gamma n)^2.
    bath = qtwin.load("nv-single", noise={"field": {"kind": "white", "asd": 6e-9}}, stretch=1)
    plain = qtwin.load("nv-single", t2_star=1 / (5e5 + (np.pi * GAMMA * 6e-9) ** 2), stretch=1)
    assert_allclose(*(qtwin.signal(x).data.coherence for x in (bath, plain)), rtol=0.04)
