"""A device in a lab's own terms, against closed forms and against the same device in older terms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qtwin_support as qtwin
from qtwin_support.sensors import metrics
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO as GAMMA
from qtwin_support.sensors.nv.operators import BRIGHT
from qtwin_support.sensors.nv.optics import fluorescence

CLEAN = {"field": 0, "leakage": 0, "t1": "inf", "temperature_offset": 0}
CHARGE = 1.602176634e-19
MATERIAL = {"nitrogen": "4.8 ppm", "carbon13": "0.1 %", "strain_broadening": "50 kHz", "field_spread": "1 uT"}
# Each cause's rate in 1/us, from 9.6 us ppm, 1 us %, and pi times a full width.
RATES = np.array([0.5, 0.1, np.pi * 0.05, np.pi * GAMMA * 1e-12])
ECHO = {"signal_frequency": "matched", "tau": "100 us", "t2": "300 us"}


def paper(**settings):
    return qtwin.load("nv-paper", **(CLEAN | settings))


def lab(**settings):
    return qtwin.load("nv-lab", **settings)


def eta(device):
    return float(metrics.sensitivity(device))


@pytest.mark.parametrize(
    ("settings", "exponent"),
    [
        ({"tau": "1 us", "t2_star": "2 us", "stretch": 2}, 0.25),
        ({"tau": "1 us", "t2_star": "4 us", "stretch": 0.5, "t2": "1 us"}, 0.5),
        ({**ECHO, "sequence": "echo", "t2_stretch": 1.5, "stretch": 2}, 3**-1.5),
        ({**ECHO, "sequence": "xy8-2", "t2_stretch": 2, "t2_scaling": 0.5}, 1 / 144),
        ({**ECHO, "sequence": "double-quantum-echo", "t2_stretch": 3}, 4 / 27),
        ({"sequence": "dq", "tau": "2 us", "t2_star_double": "3 us", "stretch": 2}, 4 / 9),
        ({"tau": "1 us", **MATERIAL}, RATES.sum()),
        ({"sequence": "dq", "tau": "1 us", **MATERIAL}, 2 * (RATES.sum() - RATES[2])),
    ],
)
@pytest.mark.filterwarnings("ignore:.* plays no part")
def test_a_decay_is_as_stated_and_dephasing_is_all_of_it(settings, exponent):
    device = paper(**settings)
    assert_allclose(qtwin.signal(device).data.coherence, np.exp(-exponent), rtol=1e-9)
    data = qtwin.budget(device).data
    gain = data.sensitivity / data.sensitivity_without.sel(mechanism="dephasing")
    assert_allclose(gain, np.exp(exponent), rtol=1e-6)


def test_a_double_quantum_echo_doubles_the_slope_and_refocuses_a_static_field():
    single, double = (paper(**ECHO | {"t2": "inf"}, sequence=x) for x in ("echo", "dq-echo"))
    assert_allclose(eta(single) / eta(double), 2, rtol=1e-6)
    static = paper(sequence="dq-echo", t2="inf", field="5 uT", bias_field="3 mT")
    assert_allclose(static.read().signal, 0.5, rtol=1e-9)


def test_each_cause_has_its_share_of_the_dephasing(tmp_path):
    result = qtwin.budget(paper(**MATERIAL), sweep={"nitrogen": [4.8e-6, 9.6e-6]})
    doubled = RATES * [2, 1, 1, 1]
    assert_allclose(result.data.dephasing_share.T, [RATES / RATES.sum(), doubled / doubled.sum()], rtol=1e-9)
    result.save(tmp_path / "budget.nc")
    assert qtwin.load_result(tmp_path / "budget.nc").device == result.device


def test_a_derived_t2_star_drifts_beside_its_cause():
    """d ln(eta) = tau d(1/T2*), for each of two independent drifts."""
    device = qtwin.load(paper(tau="1 us", drift={}, **MATERIAL), drift={"t2_star": "2 %", "nitrogen": "3 %"})
    spread = np.hypot(0.02 * RATES.sum(), 0.03 * RATES[0])
    assert_allclose(qtwin.budget(device).data.robustness ** 2 - 1, spread**2, rtol=1e-6)
    assert_allclose(qtwin.sampled_robustness(device).spread, spread, rtol=0.06)


def test_projection_noise_adds_to_the_photons():
    many, few = (paper(t2_star="inf", photons=1e3, centres=n) for n in ("inf", 1e3))
    floor = 1.6e-6 / 1e3 / (2 * np.pi * GAMMA * 0.6e-6) ** 2
    assert_allclose(eta(few) ** 2 - eta(many) ** 2, floor, rtol=1e-9)


def test_a_beam_sets_the_intensity_of_the_pump_and_of_the_leak():
    beam = {"laser_power": "3 W", "beam_diameter": "30 um", "leakage": 1e-3}
    expected = eta(lab(intensity=3 / (np.pi * 15e-6**2), leakage=1e-3))
    assert_allclose([eta(lab(**beam)), eta(lab(**beam, leakage_power="3 W"))], expected, rtol=1e-9)


def test_the_saturation_power_halves_the_fluorescence():
    settings = {"saturation_power": "2 W", "t1": "inf", "temperature_offset": 0}
    half, more = (fluorescence(lab(laser_power=p, **settings), BRIGHT, 1e-3) for p in (2.0, 6.0))
    assert_allclose(half / more, (1 / 2) / (3 / 4), rtol=1e-6)


@pytest.mark.parametrize(("readout", "both"), [("optical", 1.7), ("phase-cycled", 1.7), ("fringe", 2 / 1.3)])
@pytest.mark.parametrize("level", [{"count_rate": 1e10}, {"photocurrent": 1e10 * CHARGE}])
def test_a_rate_or_a_current_is_the_bright_level(readout, both, level):
    given, counted = (
        lab(contrast=0.3, nv_minus_fraction=1, readout=readout, **x) for x in (level, {"photons": 3e3 * both})
    )
    assert_allclose([eta(given), counted.bright_rate()], [eta(counted), 1e10], rtol=1e-12)


def test_collected_photons_are_those_that_the_centres_emit():
    device = paper(collection="2 %", centres=100, orientations=4, bias_field="3 mT")
    times = (np.arange(3000) + 0.5) * 1e-10
    assert_allclose(device.bright_rate(), 0.02 * 400 * fluorescence(device, BRIGHT, times).mean(), rtol=1e-5)


def test_the_centres_follow_the_material_and_the_beam():
    volume = np.pi * 25e-6**2 * 100e-6
    assert_allclose(qtwin.load("nv-ensemble").number("centres"), 1.76e29 * 1e-7 * volume / 4, rtol=1e-12)


@pytest.mark.parametrize("reference", ["beam", "gate"])
def test_a_reference_doubles_the_variance_of_the_count(reference):
    assert_allclose(eta(lab(reference=reference)) / eta(lab()), np.sqrt(2), rtol=1e-12)


@pytest.mark.parametrize(
    ("dip", "others"), [(0.03, {}), (0.3, {"tones": 3, "hyperfine": "14N", "contrast": 0.1})]
)
@pytest.mark.filterwarnings("ignore:.* plays no part")
def test_a_measured_line_gives_the_textbook_sensitivity(dip, others):
    device = qtwin.load("nv-cw", dip=dip, reference="none", **others)
    expected = 4 / 27**0.5 * 0.48e6 / (GAMMA * dip * np.sqrt(6.4e-3 / CHARGE)) * np.sqrt(1 - 0.75 * dip)
    assert_allclose(qtwin.budget(device).data.sensitivity, expected, rtol=1e-9, atol=0)
    drawn = qtwin.signal(device, sweep={"detuning_error": [0, 0.24e6]}).data.fluorescence
    assert_allclose(drawn, [1 - dip, 1 - dip / 2], rtol=1e-12)


def test_a_solved_line_typed_back_in_gives_the_same_budget():
    solved = lab(sequence="cw", rabi="1 MHz", orientations=4, calibration="device")
    width, dip = solved.line()
    typed = qtwin.load(solved, linewidth=float(width), dip=float(dip))
    assert_allclose(eta(typed), eta(solved), rtol=1e-4)
    assert_allclose(qtwin.budget(typed).data.bias, qtwin.budget(solved).data.bias, rtol=1e-3, atol=0)


def test_cw_with_a_given_contrast_ignores_the_counting_window():
    cw = {"sequence": "cw", "rabi": "1 MHz", "contrast": 0.3, "count_rate": 5e9}
    assert_allclose([eta(lab(readout_window=x, **cw)) for x in (3e-6, 1e-3)], eta(lab(**cw)), rtol=1e-9)


def test_three_tones_recover_the_line_without_a_nucleus():
    cw = {"sequence": "cw", "rabi": "50 kHz", "t2_star": "10 us", "laser_power": "10 uW"}
    bare, one, three = (lab(**cw, **x) for x in ({}, {"hyperfine": "14N"}, {"hyperfine": "14N", "tones": 3}))
    assert_allclose([one.line().dip * 3, three.line().dip], bare.line().dip, rtol=1e-9)
    assert_allclose(three.read().slope / one.read().slope, 3, rtol=1e-3)


@pytest.mark.parametrize(
    ("vector", "axial", "share", "projection"),
    [
        ([2e-3, 2e-3, 2e-3], 6e-3, 1 / 4, 1),
        ([1e-3, -2e-3, -4e-3], 7e-3, 1 / 4, 1),
        ([3e-3, 3e-3, 0], 6e-3, 1 / 2, np.sqrt(2 / 3)),
        ([0, 0, -5e-3], 5e-3, 1, np.sqrt(1 / 3)),
    ],
)
def test_orientations_dilute_the_contrast_or_project_the_field(vector, axial, share, projection):
    four = lab(bias_vector=vector, orientations=4)
    one = lab(bias_field=axial / np.sqrt(3), nv_minus_fraction=0.7 * share)
    assert_allclose(
        [eta(four) * projection, four.number("bias_field")], [eta(one), one.bias_field], rtol=1e-9
    )
    assert_allclose(four.crystal_bias(), vector, atol=1e-15)


@pytest.mark.parametrize(
    "scheme", [{}, {"sequence": "cw", "rabi": 1e6}, {**ECHO, "sequence": "echo"}, {"excited_state": "full"}]
)
def test_a_flux_gain_divides_the_sensitivity_and_the_bias(scheme):
    bare, gained = (qtwin.budget(lab(flux_gain=g, field=1e-8 / g, drift={}, **scheme)).data for g in (1, 50))
    assert_allclose(gained.sensitivity * 50, bare.sensitivity, rtol=1e-7, atol=0)
    assert_allclose(gained.bias * 50, bare.bias, rtol=1e-5, atol=1e-20)


@pytest.mark.parametrize("bias", [{}, {"bias_vector": [1e-3, 2e-3, 4e-3]}])
@pytest.mark.parametrize("scheme", [{}, {"sequence": "dq", "tau": 2e-7}, {"sequence": "cw", "rabi": 1e6}])
def test_a_drift_of_the_bias_reads_as_a_field(scheme, bias):
    device = qtwin.load(lab(drift={}, calibration="device", **bias, **scheme), drift={"bias_field": "1 uT"})
    assert_allclose(metrics.bias_responses(device, 0), 1e-6, rtol=1e-3, atol=0)


@pytest.mark.parametrize("preset", ["nv-single", "nv-ensemble", "nv-cw"])
def test_a_preset_has_no_warning_and_reads_back(preset):
    device = qtwin.load(preset)
    assert qtwin.budget(device).warnings == [] and qtwin.load(device) == device
