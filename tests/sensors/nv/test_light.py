"""From the laser to the line: the beam, the rates, a frozen spread, the lock-in and the sweep."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import voigt_profile

import qtwin_support as qtwin
from qtwin_support.lab import fit_curve, record_noise
from qtwin_support.lab.fits.write_device import record_fit
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO as GAMMA

PHOTON, SIGMA, CHARGE, PPM = 3.734e-19, 3.1e-21, 1.602176634e-19, 1.76e23
CLEAN = {"field": 0, "leakage": 0, "t1": "inf", "temperature_offset": 0, "nv_minus_fraction": 1, "drift": {}}
# In 1/s: radiative, crossing from 0 and +-1, singlet to 0 and to both +-1. Barry et al. (2020), Table XIII.
RATES = {
    "ernst": (55.7e6, 8.2e6, 96.802e6, 4.5505e6, 2.01348e6),
    "gupta": (66.16e6, 11.1e6, 91.8e6, 4.87e6, 2.04e6),
    "robledo": (64.2e6, 11.2e6, 80.0e6, 3.0e6, 2.6e6),
}


def nv(**settings):
    return qtwin.load("nv-lab", **CLEAN | settings)


def centre(pump=1e5, **settings):
    """One centre that the light excites `pump` times a second."""
    line = {"sequence": "cw", "centres": 1, "collection": 1, "rabi": 5e4, "t2_star": 2e-6}
    return nv(**line | {"intensity": pump * PHOTON / SIGMA} | settings)


def eta(device):
    return qtwin.signal(device).data.sensitivity.item()


def rate_matrix(pump, mixing=0.0, rates="ernst"):
    """Seven levels: ground 0, -1, +1, the same excited, and the singlet."""
    radiative, from_zero, from_one, to_zero, to_both = RATES[rates]
    matrix = np.zeros((*np.broadcast(pump, mixing).shape, 7, 7))
    for m, (crossing, back) in enumerate([(from_zero, to_zero), *[(from_one, to_both / 2)] * 2]):
        matrix[..., m + 3, m], matrix[..., m, m + 3] = pump, radiative
        matrix[..., 6, m + 3], matrix[..., m, 6] = crossing, back
    matrix[..., 0, 1] = matrix[..., 1, 0] = mixing
    return matrix - np.eye(7) * matrix.sum(-2)[..., None, :]


def light(pump, mixing=0.0, rates="ernst"):
    matrix = rate_matrix(pump, mixing, rates)
    matrix[..., 0, :] = 1
    return RATES[rates][0] * np.linalg.inv(matrix)[..., 3:6, 0].sum(-1)


def mixing(rabi, decay, detuning):
    return (2 * np.pi * rabi) ** 2 / 2 * decay / (decay**2 + (2 * np.pi * detuning) ** 2)


@pytest.mark.parametrize("rates", RATES)
@pytest.mark.parametrize("pump", [1e4, 1e7])
def test_each_set_of_rates_gives_the_light_and_the_dip_of_its_rate_equations(rates, pump):
    device = centre(pump, optical_rates=rates, rabi=1e6)
    found = qtwin.signal(device).data
    assert_allclose(found.count_rate, light(pump, rates=rates), rtol=1e-4)
    assert_allclose(
        found.fluorescence * found.count_rate, light(pump, mixing(1e6, 5e5 + pump, 0), rates), rtol=1e-4
    )


def test_the_cross_section_is_the_measured_one_except_in_the_papers_spot():
    assert_allclose(nv(laser_power=1e-3).pump_rate(), 136.2 * 55.7e6 * 1e-3, rtol=1e-12)
    wide = {"laser_power": 0.1, "beam_diameter": 1e-3}
    assert_allclose(nv(**wide).pump_rate(), SIGMA * 0.1 / (np.pi * 0.5e-3**2) / PHOTON, rtol=1e-12)
    assert_allclose(
        nv(**wide, cross_section="6.2e-17 cm^2").pump_rate(), 2 * nv(**wide).pump_rate(), rtol=1e-12
    )


def test_a_single_centre_is_one_whatever_its_charge():
    whole, half = (qtwin.signal(centre(nv_minus_fraction=x)).data.count_rate for x in (1, 0.5))
    assert_allclose(half, whole, rtol=1e-12)


def test_a_saturated_rate_makes_the_light_follow_the_laser():
    device = nv(sequence="cw", rabi=1e6, saturation_power="0.4 mW", saturated_rate="2e5 /s")
    power = np.array([1e-4, 4e-4, 3e-3])
    found = qtwin.signal(device, sweep={"laser_power": power}).data.count_rate
    assert_allclose(found, 2e5 * power / (power + 4e-4), rtol=1e-9)


LAYER = {"centres": "material", "nitrogen": 1e-6, "nv_yield": 1, "collection": 1, "beam_profile": "gaussian"}


def over_the_beam(power, diameter, thickness, uneven=True, absorbed=True):
    """The pump rate and the number of centres on a fine grid in r and z."""
    z = (np.arange(100) + 0.5) / 100 * thickness
    radius = (np.arange(400)[:, None] + 0.5) / 400 * diameter * (2 if uneven else 0.5)
    shape = 2 * np.exp(-8 * radius**2 / diameter**2) if uneven else np.ones_like(radius)
    pump = SIGMA / PHOTON * 4 * power / (np.pi * diameter**2) * shape * np.exp(-absorbed * SIGMA * PPM * z)
    return pump, np.broadcast_to(PPM * 2 * np.pi * radius * 2 * radius[0] * thickness / 100, pump.shape)


@pytest.mark.parametrize(
    "beam", [(0.1, 1e-3, 2e-3), (1, 20e-6, 1e-6), (3, 5e-6, 1e-4), (1, 1e-4, 15e-3)], ids=str
)
@pytest.mark.filterwarnings("ignore:the shares of the sensitivity mean nothing", "ignore:the two transitions")
def test_a_gaussian_beam_is_the_sum_over_its_centres(beam):
    """In weak light, past saturation, a hundred times past it, and in a diamond that absorbs it all."""
    settings = dict(zip(("laser_power", "beam_diameter", "thickness"), beam, strict=True))
    device = nv(
        sequence="cw", rabi=2e5, t2_star=2e-6, modulation_depth=2e5, bias_field=0.03, **LAYER, **settings
    )
    budget = qtwin.budget(device).data

    def expected(**switches):
        pump, centres = over_the_beam(*beam, **switches)
        low, high = (np.sum(centres * light(pump, mixing(2e5, 5e5 + pump, 2e5 + x))) for x in (-100, 100))
        return np.sqrt((low + high) / 2) / ((high - low) / 200 * GAMMA)

    pump, centres = over_the_beam(*beam)
    assert_allclose(qtwin.signal(device).data.count_rate, np.sum(centres * light(pump)), rtol=3e-3)
    assert_allclose(budget.sensitivity, expected(), rtol=1e-2, atol=0)
    without = budget.sensitivity_without
    assert_allclose(without.sel(mechanism="absorption"), expected(absorbed=False), rtol=1e-2, atol=0)
    assert_allclose(without.sel(mechanism="beam"), expected(uneven=False), rtol=2e-2, atol=0)


@pytest.mark.parametrize("start", ["steady", "unpolarised"])
def test_pulses_in_a_gaussian_beam_sum_the_counts_of_even_ones(start):
    beam = {"laser_power": 0.2, "beam_diameter": 50e-6, "thickness": 1e-6}
    shared = {"start": start, "dead_time": 20e-6, "readout_window": 1e-6, "t2_star": 2e-6, "field": 1e-6}
    scheme = nv(**LAYER, **beam, **shared).scheme
    u = (np.arange(200) + 0.5) / 200 * 16
    each = (
        nv(intensity=1e6, **shared)
        .with_values({"intensity": 8 * 0.2 / (np.pi * 50e-6**2) * np.exp(-u)})
        .scheme
    )
    swing = each.readout.swing
    assert_allclose(scheme.read().slope, np.sum(swing * each.read().slope) / swing.sum(), rtol=3e-3)
    assert_allclose(scheme.readout.swing, swing.sum() * 16 / 200 / 2, rtol=3e-3)
    assert_allclose(scheme.readout.participation(), swing.sum() ** 2 / np.sum(swing**2) * 16 / 400, rtol=3e-3)


@pytest.mark.parametrize("rabi, t2_star", [(5e4, 2e-6), (2e3, 2e-7), (1e6, 20e-6)])
def test_a_static_lorentzian_spread_adds_its_width(rabi, t2_star):
    offsets = np.array([0.0, 1e5])
    deepest, flank = 1 - light(1e5, mixing(rabi, 1 / 30e-6 + 1e5, offsets)) / light(1e5)
    own, frozen = 2e5 / np.sqrt(deepest / flank - 1), (1 / t2_star - 1 / 30e-6) / np.pi
    found = centre(rabi=rabi, t2_star=t2_star, t2=30e-6, broadening="static").line()
    assert_allclose(found, [own + frozen, deepest * own / (own + frozen)], rtol=1e-4)


@pytest.mark.parametrize("rabi", [5e4, 3e3])
def test_a_static_gaussian_spread_gives_a_voigt_line(rabi):
    deepest, flank = 1 - light(1e5, mixing(rabi, 1e5, np.array([0.0, 1e5]))) / light(1e5)
    half, sigma = 1e5 / np.sqrt(deepest / flank - 1), np.sqrt(2) / (2 * np.pi * 2e-6)
    device, x = centre(rabi=rabi, t2="inf", stretch=2, broadening="static"), np.linspace(0, 6e5, 601)
    voigt = deepest * np.pi * half * voigt_profile(x, sigma, half)
    assert_allclose(1 - device.scheme.curve(x), voigt, atol=2e-3 * voigt[0])
    assert_allclose(device.line().width / 2, np.interp(-0.5, -voigt / voigt[0], x), rtol=5e-3)


@pytest.mark.parametrize("rabi, tolerance", [(5e4, 3e-3), (5e5, 3e-3), (5e3, 3e-2)])
def test_pulsed_odmr_averages_the_flip_over_the_spread(rabi, tolerance):
    settings = {"sequence": "pulsed-odmr", "readout": "fringe", "t2_star": 3e-6, "t2": "inf"}
    device, half = (
        nv(**settings, broadening="static", rabi=rabi, modulation_depth=0.8 * rabi),
        1 / (6e-6 * np.pi),
    )
    own = np.arange(-40000, 40001) / 100 * max(rabi, half) / 10
    flip = rabi**2 / (rabi**2 + own**2) * np.sin(np.pi / 2 * np.hypot(1, own / rabi)) ** 2

    def flipped(carrier):
        return np.trapezoid(flip * half / np.pi / (half**2 + (own - carrier) ** 2), own)

    assert_allclose(1 - qtwin.signal(device).data.population, flipped(0), rtol=tolerance)
    slope = (flipped(0.8 * rabi - 10) - flipped(0.8 * rabi + 10)) / 20
    assert_allclose(abs(device.read().slope), GAMMA * slope, rtol=3 * tolerance)


def lock_in_by_bloch(wave, frequency, depth, detunings, decay, pump=1e5, rabi=5e4, steps=200):
    """The first harmonic of the light for each detuning, from nine equations stepped through one period."""
    from scipy.linalg import expm

    phases = 2 * np.pi * (np.arange(steps) + 0.5) / steps
    turning = 2 * np.pi * np.add.outer(depth * wave(phases), detunings)
    matrix = np.zeros((*turning.shape, 9, 9))
    matrix[..., :7, :7] = rate_matrix(pump)
    matrix[..., 7, 7] = matrix[..., 8, 8] = -decay - pump
    matrix[..., 7, 8], matrix[..., 8, 7] = turning, -turning
    matrix[..., [0, 1, 8, 8], [8, 8, 0, 1]] = 2 * np.pi * rabi * np.array([-1, 1, 0.5, -0.5])
    steps_of = expm(matrix / (frequency * steps))
    period = np.eye(9)
    for step in steps_of:
        period = step @ period
    fixed = period - np.eye(9)
    fixed[..., 0, :] = np.arange(9) < 7
    state, first = np.linalg.inv(fixed)[..., :1], 0
    for step, phase in zip(steps_of, phases + np.pi / steps, strict=True):
        state = step @ state
        first = first + state[..., 3:6, 0].sum(-1) * np.exp(-1j * phase) / steps
    return 55.7e6 * first / light(pump)


WAVES = {"sine": np.cos, "square": lambda phase: np.sign(np.cos(phase))}


@pytest.mark.parametrize("modulation", WAVES)
@pytest.mark.parametrize("frequency", [10, 1e4, 3e4])
def test_a_real_lock_in_has_the_slope_of_the_bloch_equations(modulation, frequency):
    low, high = lock_in_by_bloch(WAVES[modulation], frequency, 1.2e5, np.array([-100, 100]), 5e5)
    device = centre(modulation=modulation, modulation_frequency=frequency, modulation_depth=1.2e5)
    assert_allclose(abs(device.read().slope), np.sqrt(2) * abs(high - low) / 200 * GAMMA, rtol=5e-3)
    assert np.sign(device.read().slope) == np.sign(centre().read().slope)


@pytest.mark.parametrize("rabi, t2_star, tolerance", [(5e4, 2e-6, 3e-3), (1e4, 5e-7, 5e-2)])
def test_a_real_lock_in_averages_over_a_frozen_spread(rabi, t2_star, tolerance):
    half = (1 / t2_star - 1 / 30e-6) / (2 * np.pi)
    depth, angles = 0.7 * half + rabi, (np.arange(80) + 0.5) / 80 * np.pi / 2
    own = 2 * depth * np.tan(angles)
    first = lock_in_by_bloch(np.cos, 1e4, depth, own, 1 / 30e-6, rabi=rabi, steps=96)
    # The harmonic is odd in the detuning, and so is the slope of the Lorentzian.
    weights = 2 * depth / np.cos(angles) ** 2 * np.pi / 160 * 2 * half / np.pi * own / (half**2 + own**2) ** 2
    settings = {"modulation": "sine", "modulation_frequency": 1e4, "modulation_depth": depth}
    device = centre(broadening="static", t2=30e-6, t2_star=t2_star, rabi=rabi, **settings)
    assert_allclose(abs(device.read().slope), np.sqrt(2) * abs(2 * weights @ first) * GAMMA, rtol=tolerance)


def test_the_lag_is_a_mechanism_and_sets_the_bandwidth():
    device = centre(modulation="sine", modulation_frequency=3e4, modulation_depth=1.2e5)
    slow = qtwin.load(device, modulation_frequency=0)
    assert_allclose(
        qtwin.budget(device).data.sensitivity_without.sel(mechanism="lag"), eta(slow), rtol=1e-9, atol=0
    )
    # A field at F moves the harmonic's sidebands at f -+ F. For a slight modulation, the light is quadratic
    # in the carrier, and so a sideband lags as a modulation at its own frequency would.
    slight = {"modulation": "sine", "modulation_depth": 1e3, "t2_star": 2e-7, "rabi": 2e4, "pump": 1e4}
    low, middle, high = (
        np.diff(lock_in_by_bloch(np.cos, f, 1e3, np.array([-100, 100]), 5e6, 1e4, 2e4))[0]
        for f in (200, 1e3, 1800)
    )
    expected = abs(high / middle + (low / middle).conj()) / 2
    found = qtwin.spectrum(centre(modulation_frequency=1e3, **slight), frequencies=[800.0]).data.response
    assert_allclose(found, expected, rtol=1e-2)


@pytest.mark.parametrize("modulation, kept", [("square", np.sqrt(8) / np.pi), ("sine", 0.838)])
def test_a_measured_line_keeps_a_known_part_of_its_slope(modulation, kept):
    """A sine at a depth of w/sqrt(8) keeps 4/(3 sqrt 3) x 8 sqrt(2)/(6 sqrt 3) = 0.838."""
    hop, real = (
        qtwin.load("nv-cw", modulation_frequency=0, modulation=x).read() for x in ("hop", modulation)
    )
    assert_allclose(real.slope / hop.slope, kept, rtol=1e-3)


def test_a_measured_line_under_a_real_lock_in_is_only_a_bound():
    with pytest.warns(qtwin.PhysicsWarning, match="bound"):
        qtwin.budget(qtwin.load("nv-cw", modulation="sine"))


@pytest.mark.parametrize("line", [{}, {"rabi": 2e5, "modulation_frequency": 1e3, "time_constant": 1e-3}])
def test_a_measured_slope_is_final(line):
    noise = {"detector": {"kind": "white", "asd": "1 nA/sqrt(Hz)"}}
    device = qtwin.load("nv-cw", slope="332 pA/Hz", modulation="sine", noise=noise, **line)
    found = qtwin.spectrum(device, frequencies=[1e-3]).data.source_density.sel(source="detector_noise")
    assert_allclose(found, 1e-9 / 332e-12 / GAMMA, rtol=1e-6, atol=0)


def test_volts_stand_for_amperes_through_the_gain():
    def device(level, slope, noise, **gain):
        noise = {"detector": {"kind": "white", "asd": noise}}
        return qtwin.load("nv-cw", photocurrent=level, slope=slope, noise=noise, **gain)

    amperes = device("2 mA", "100 pA/Hz", "50 pA/sqrt(Hz)")
    volts = device("2 V", "100 nV/Hz", "50 nV/sqrt(Hz)", detector_gain="1 kV/A")
    assert_allclose(eta(volts), eta(amperes), rtol=1e-12, atol=0)
    assert_allclose(eta(qtwin.load(volts)), eta(amperes), rtol=1e-12, atol=0)
    for settings in [("2 V", 1e-10, 1e-12), (2e-3, "1 nV/Hz", 1e-12), (2e-3, 1e-10, "1 nV/sqrt(Hz)")]:
        with pytest.raises(qtwin.InputError, match="needs detector_gain"):
            device(*settings)


SWEPT = {"sequence": "swept-odmr", "linewidth": 1e6, "dip": 1e-4, "reference": "none"}


@pytest.mark.parametrize("span", [4e6, 300e6])
def test_a_sweep_is_noisier_than_the_steepest_point(span):
    locked = qtwin.load("nv-cw", **SWEPT | {"sequence": "cw"})
    swept = qtwin.load("nv-cw", **SWEPT, sweep_span=span, sweep_time=0.1)
    assert_allclose(eta(swept) / eta(locked), np.sqrt(27 * span / (8 * np.pi * 1e6)), rtol=2e-3)
    assert_allclose(eta(qtwin.load(swept, sweep_pause=0.3)), 2 * eta(swept), rtol=1e-12, atol=0)


def test_a_swept_triplet_has_the_information_of_its_spectrum():
    device = centre(sequence="swept-odmr", sweep_span=8e6, hyperfine="14N", sweep_time=0.1)
    f = np.linspace(-4e6, 4e6, 8001)
    counts = np.mean([light(1e5, mixing(5e4, 6e5, f + x)) for x in (-2.16e6, 0, 2.16e6)], axis=0)
    information = np.mean(np.gradient(counts, f) ** 2 / counts)
    assert_allclose(eta(device), information**-0.5 / GAMMA, rtol=2e-3, atol=0)


def test_white_noise_in_a_sweep_adds_as_shot_noise_does():
    """The photocurrent's own shot noise, given again in each channel, doubles the power."""
    shot = np.sqrt(2 * CHARGE * 6.4e-3)
    quiet = qtwin.load("nv-cw", **SWEPT, sweep_span=4e6, sweep_pause=0.005)
    for name, asd in {"detector": shot, "laser": shot / 6.4e-3}.items():
        noisy = qtwin.load(quiet, noise={name: {"kind": "white", "asd": asd}})
        assert_allclose(eta(noisy), np.sqrt(2) * eta(quiet), rtol=1e-2, atol=0)
    slow = {"kind": "ou", "rms": 1e-6, "corner": 0.1}
    found = qtwin.spectrum(
        qtwin.load(quiet, noise={"ambient": slow, "phase": slow | {"rms": 1e-2}}), frequencies=[0.1]
    )
    assert_allclose(
        found.data.source_density.sel(source="ambient_noise"), 1e-6 / np.sqrt(0.1 * np.pi), rtol=1e-2
    )


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"beam_profile": "gaussian", "saturation_power": 1e-3}, "both give"),
        ({"sequence": "swept-odmr", "rabi": 1e5}, "sweep_span"),
        ({"microwave_power": "10 dBm"}, "rabi_efficiency"),
        ({"microwave_power": "10 dBm", "rabi": 1e6, "rabi_efficiency": 1e6}, "both give"),
        ({"sequence": "rabi", "rabi": 1e7, "tau": 1e-3, "rabi_spread": 0.1}, "rabi_spread"),
    ],
)
def test_what_cannot_be_solved_is_refused(settings, cause):
    with pytest.raises(qtwin.InputError, match=cause):
        nv(**settings)


def test_a_cell_of_a_sweep_has_the_members_that_it_has_alone():
    powers = [0.05, 1.0, 30.0]
    swept = qtwin.signal("nv-ensemble", sweep={"laser_power": powers}).data.sensitivity
    assert_allclose(swept, [eta(qtwin.load("nv-ensemble", laser_power=x)) for x in powers], rtol=1e-9, atol=0)


@pytest.mark.parametrize("preset", ["nv-single", "nv-ensemble"])
@pytest.mark.parametrize("readout", ["optical", "phase-cycled"])
@pytest.mark.filterwarnings("ignore::qtwin_support.PhysicsWarning")
def test_in_weak_light_the_population_is_that_of_one_shot(preset, readout):
    """At the middle of the fringe, half of what the laser prepared is flipped, however little that was.

    In the faintest light, relaxation during tau moves that by up to a tenth.
    """
    device = qtwin.load(preset, readout=readout, temperature_offset=0, beam_diameter=50e-6)
    data = qtwin.signal(device, sweep={"laser_power": "1uW:1W:7:log"}).data
    assert_allclose(data.population, 0.5, atol=0.1)
    assert_allclose(data.population[-1], 0.5, atol=1e-3)
    assert (data.coherence <= 1).all() and np.isfinite(data.sensitivity).all()


def test_less_light_does_not_improve_a_given_contrast():
    with pytest.warns(qtwin.PhysicsWarning, match="contrast is taken as it was given"):
        found = qtwin.signal("nv-single", sweep={"laser_power": "0.05uW:100uW:6:log"}).data.sensitivity
    assert_allclose(found, eta(qtwin.load("nv-single")), rtol=0.02, atol=0)


def test_an_ideal_calibration_in_weak_light_is_warned_of():
    with pytest.warns(qtwin.PhysicsWarning, match="too weak to repolarise"):
        qtwin.budget(qtwin.load("nv-ensemble", beam_diameter=1e-3, calibration="ideal"))


def test_one_centre_past_saturation_is_warned_of_ionisation():
    with pytest.warns(qtwin.PhysicsWarning, match="ionises"):
        qtwin.signal(qtwin.load("nv-single", contrast="model", laser_power=1e-3))


@pytest.mark.parametrize("pump", [1e4, 1e6, 3e7])
@pytest.mark.parametrize("rabi", [1e4, 1e6])
def test_the_warnings_know_the_width_of_a_solved_line(pump, rabi):
    device = centre(pump, rabi=rabi, t1=3e-3)
    assert_allclose(device.scheme.rough_width(), device.line().width, rtol=0.15)


def test_the_next_step_of_pulsed_odmr_is_true_when_it_is_followed():
    device = qtwin.load("nv-lab", sequence="pulsed-odmr", rabi=1e5, t2_star=2e-6)
    promised = qtwin.budget(device).data.sensitivity_without.sel(mechanism="dephasing")
    assert_allclose(promised, eta(qtwin.load(device, t2_star="inf")), rtol=1e-9, atol=0)


def test_a_record_in_volts_is_compared_through_the_slope_and_the_gain():
    device = qtwin.load("nv-cw", slope="3.32 uV/Hz", detector_gain="10 kV/A")
    tesla = qtwin.simulate(device, "0.5 s", rate="20 kHz").data.estimate.values
    found, expected = (
        qtwin.compare_noise(record_noise(size * tesla, rate=2e4, y_unit=unit), device).data
        for size, unit in ((3.32e-6 * GAMMA, "V"), (1, "T"))
    )
    for name in ("density", "allan_deviation", "band_density", "band_unexplained_fraction"):
        assert found[name].units == expected[name].units
        assert_allclose(found[name], expected[name], rtol=1e-6, atol=0)


@pytest.mark.parametrize("unit, per_count", [("counts/s", 1), ("V", CHARGE * 1e12)])
def test_a_fitted_saturation_curve_makes_the_light_follow_the_laser(unit, per_count, tmp_path):
    power, path = np.linspace(0.02, 2, 60), tmp_path / "centre.yaml"
    curve = np.random.default_rng(0).normal(2e5 * power / (power + 0.3), 100)
    header = f"power (mW),signal ({unit})"
    np.savetxt(
        tmp_path / "curve.csv", np.c_[power, per_count * curve], delimiter=",", header=header, comments=""
    )
    path.write_text("extends: nv-single\ndetector_gain: 1e12 V/A\n")
    record_fit(fit_curve("saturation", tmp_path / "curve.csv"), path)
    found = qtwin.signal(path, sweep={"laser_power": [1e-4, 1e-3]}).data.count_rate
    assert_allclose(found, [5e4, 2e5 / 1.3], rtol=0.01)


@pytest.mark.parametrize("readout", ["fringe", "phase-cycled"])
def test_a_nucleus_beats_in_a_gaussian_beam_as_in_any_other(readout):
    """With perfect laser pulses, the beam cannot change the spin: (1 + 2 cos(2 pi A tau))/3 of its decay."""
    ideal = {"readout": readout, "cycled_readout": "fringe", "t2_star": 5e-6, "tau": 1e-7}
    device = qtwin.load("nv-ensemble", **CLEAN | ideal)
    beats = (1 + 2 * np.cos(2 * np.pi * 2.16e6 * 1e-7)) / 3
    assert_allclose(qtwin.signal(device).data.coherence, beats * np.exp(-1e-7 / 5e-6), rtol=1e-3)
    assert_allclose(eta(device), eta(qtwin.load(device, hyperfine="none")) / beats, rtol=1e-3, atol=0)


@pytest.mark.parametrize("scheme", [{}, {"readout": "fringe"}, {"sequence": "cw", "rabi": 1e5}])
def test_one_centre_lies_on_the_axis_in_a_sweep_too(scheme):
    device, counts = qtwin.load("nv-ensemble", **scheme), [1, 1e6]
    swept = qtwin.signal(device, sweep={"centres": counts}).data
    on_axis = qtwin.load(device, centres=1, beam_profile="even", laser_power=2 * device.laser_power)
    expected = [eta(on_axis), eta(qtwin.load(device, centres=1e6))]
    assert_allclose(swept.sensitivity, expected, rtol=1e-8, atol=0)


@pytest.mark.parametrize("line", [{"linewidth": 5e5, "dip": 0.02}, {"rabi": 5e4, "tones": 3}])
def test_a_sweep_across_lines_that_are_left_out_is_warned_of(line):
    device = qtwin.load("nv-ensemble", sequence="swept-odmr", sweep_span=3e6, **line)
    assert not qtwin.signal(device).warnings
    with pytest.warns(qtwin.PhysicsWarning, match="also crosses hyperfine lines"):
        qtwin.signal(qtwin.load(device, sweep_span=8e6))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("sweep", [None, {"laser_power": [0.1, 0.5]}])
@pytest.mark.parametrize("channel", ["ambient", "field"])
def test_noise_changes_neither_the_spectrum_nor_the_contrast_of_an_ensemble(channel, sweep):
    quiet = qtwin.load("nv-ensemble")
    noisy = qtwin.load(quiet, noise={channel: {"kind": "ou", "rms": 1e-7, "corner": 1e4}})
    assert qtwin.odmr(noisy).data.equals(qtwin.odmr(quiet).data)
    assert qtwin.contrast(noisy, sweep=sweep).data.equals(qtwin.contrast(quiet, sweep=sweep).data)


@pytest.mark.parametrize("rabi", [3e4, 2e5])
def test_slow_noise_in_a_pulse_on_a_frozen_spread_acts_as_a_wander_of_the_drive(rabi):
    """The channel goes through the panels of the pulse, and the parameter through an exact tangent."""
    line = {"sequence": "pulsed-odmr", "rabi": rabi, "detuning_error": rabi / 10, "readout": "fringe"}
    quiet, slow = (
        qtwin.load("nv-ensemble", beam_profile="even", hyperfine="none", **line),
        {"kind": "ou", "rms": 1e-3, "corner": 1},
    )
    channel, wander = (
        eta(qtwin.load(quiet, noise={name: slow}, realisations=16))
        for name in ("amplitude", "amplitude_error")
    )
    added = np.sqrt(np.square([channel, wander]) - eta(quiet) ** 2)
    assert added[1] > eta(quiet) / 10
    assert_allclose(*added, rtol=5e-3, atol=0)
