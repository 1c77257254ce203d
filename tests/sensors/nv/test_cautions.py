"""Devices at the edge of the model: each gets a sound number, a warning or a clear refusal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qtwin_support as qtwin
from qtwin_support.engine import Segment, expect
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO
from qtwin_support.sensors.nv.operators import MINUS, ZERO, projector, ten_level_model
from qtwin_support.sensors.nv.optics import illuminated

CW = {"sequence": "cw", "rabi": "200 kHz"}
PERFECT = {"t1": "inf", "t2_star": "inf", "temperature_offset": 0, "leakage": 0}


def lab(**settings):
    return qtwin.load("nv-lab", drift={}, **settings)


@pytest.mark.parametrize("settings", [{}, CW])
def test_a_mistuned_carrier_reads_as_a_field(settings):
    data = qtwin.budget(lab(detuning_error="1 kHz", **PERFECT, **settings)).data
    assert_allclose(data.bias_share.sel(mechanism="pulses"), 1e3 / GYROMAGNETIC_RATIO, rtol=1e-3, atol=0)


def test_a_continuous_drive_of_no_strength_senses_nothing():
    with pytest.warns(qtwin.PhysicsWarning, match="does not respond"):
        assert np.isinf(qtwin.budget(lab(amplitude_error=-1, **CW)).data.sensitivity)


def test_a_steady_state_without_light_is_refused_in_the_words_of_the_device():
    with pytest.raises(qtwin.InputError, match="laser_power"):
        qtwin.budget(lab(laser_power=1e-18, **CW))


def test_an_overturned_fringe_is_announced_where_the_bias_changes_sign():
    with pytest.warns(qtwin.PhysicsWarning, match="turned the fringe over.*1 of 2"):
        result = qtwin.budget(lab(hyperfine="14N"), sweep={"tau": [0.463e-6, 0.7e-6]})
    assert list(np.sign(result.data.bias)) == [1, -1]
    assert qtwin.budget(lab(hyperfine="14N", calibration="device")).data.bias > 0


@pytest.mark.parametrize(
    ("settings", "sweep", "message"),
    [
        ({"laser_power": "1 uW"}, {}, "less than once"),
        ({"hyperfine": "15N"}, {"bias_field": [3e-3, 51e-3]}, "polarises the nucleus.*1 of 2"),
        ({"sequence": "dq", "rabi": "10 MHz", "bias_field": 0}, {}, "Raise bias_field"),
        ({"sequence": "echo", "signal_frequency": "matched"}, {}, "Give t2"),
        ({"laser_power": "3 W"}, {}, "Give beam_diameter"),
        ({"rabi": "10 MHz"}, {"bias_field": [1e-4, 3e-3]}, "too weak for this drive.*1 of 2"),
        ({"tau": "100 ns", "rabi": "2 MHz", "field": "50 uT"}, {}, "top of the fringe"),
        ({"contrast": 0.03}, {}, "nv_minus_fraction: 1"),
        ({"strain_broadening": "1 MHz"}, {}, "neither nitrogen nor carbon13"),
        ({"centres": 1}, {}, "could emit"),
        ({"centres": 1e14, "beam_diameter": "50 um", "laser_power": "10 W"}, {}, "absorb much"),
        ({"orientations": 4, "bias_vector": [1e-5, 0, 3e-3]}, {}, "another orientation"),
        ({"bias_vector": [0, 0, 0.02]}, {}, "across the driven axis"),
        ({"linewidth": "1 MHz", "dip": 0.1}, {}, "(linewidth|dip) plays no part with sequence: ramsey"),
        ({"hyperfine": "14N", "tones": 3}, {}, "its own line only"),
        ({"rejection": "40 dB"}, {}, "without a reference"),
        ({**CW, "modulation_frequency": "5 MHz"}, {}, "cannot follow"),
        ({**CW, "modulation_frequency": "1 kHz", "time_constant": "1 us"}, {}, "shorter than one period"),
        (CW, {"tau": [1e-6, 2e-6]}, "tau plays no part"),
        (CW, {"detuning_error": [0, 5e6]}, "off the carrier"),
        ({}, {"hyperfine_scale": [0, 1]}, "hyperfine_scale plays no part"),
    ],
)
def test_doubtful_devices_are_announced(settings, sweep, message):
    with pytest.warns(qtwin.PhysicsWarning, match=message):
        qtwin.budget(lab(**settings), sweep=sweep)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bias_vector": [3e-3, 1e-6, 0]}, "another orientation lies within"),
        ({"hyperfine": "14N", "linewidth": "2 MHz"}, "hyperfine lines overlap"),
    ],
)
def test_a_measured_line_that_holds_others_is_announced(settings, message):
    with pytest.warns(qtwin.PhysicsWarning, match=message):
        qtwin.budget(qtwin.load("nv-cw", **settings))


@pytest.mark.parametrize("power", [2e-5, 1e-3])
def test_a_gate_is_announced_while_a_tenth_of_the_signal_is_left_in_it(power):
    device = lab(laser_power=power, reference="gate", settling_time="1 us")
    delays = np.geomspace(0.4e-6, 100e-6, 40)
    model, light = ten_level_model("secular"), illuminated(device, lumped=True)

    def swing(delay):
        shot = [Segment(delay, light), Segment(device.readout_window, light | {"photons": 1.0})]
        bright, dark = (expect(model, projector(spin), shot, ["photons"])[0] for spin in (ZERO, MINUS))
        return bright - dark

    left = swing(delays) / swing(1e-15)
    swept = device.with_values({"dead_time": delays + device.readout_window + 1e-6})
    (warned,) = (x.applies for x in swept.cautions() if "gate opens" in x.message)
    assert left[warned].min() > 0.09
    assert left[~warned].max() < 0.11
