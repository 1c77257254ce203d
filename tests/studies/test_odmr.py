from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qtwin_support as qtwin
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO as GAMMA
from qtwin_support.sensors.nv import zero_field_splitting
from qtwin_support.sensors.nv.triplet import odmr_slopes

BIAS = [1e-3, 2.2e-3, 4.1e-3]
SOLVED = {"rabi": "200 kHz", "modulation": "hop", "modulation_frequency": 0, "time_constant": 0}


def diamond(**settings):
    return qtwin.load("nv-cw", **({"bias_vector": BIAS, "drift": {}} | settings))


@pytest.mark.parametrize("line", [{}, SOLVED])
def test_separate_lines_give_the_covariance_of_their_slopes(line):
    device = diamond(**line)
    slopes = odmr_slopes(BIAS, zero_field_splitting(298.0), GAMMA).reshape(8, 3)
    slopes = np.c_[slopes, np.ones(8)]
    one_line = GAMMA * float(qtwin.signal(device).data.sensitivity)
    expected = one_line * np.sqrt(8 * np.diag(np.linalg.inv(slopes.T @ slopes))[:3])
    found = qtwin.odmr(device).data.vector_sensitivity
    assert_allclose(found, expected, rtol=2e-3, atol=0)
    assert_allclose(found, np.sqrt(3) * one_line / GAMMA, rtol=0.02, atol=0)


def test_the_spectrum_is_what_the_steady_state_gives_across_a_triplet():
    # One orientation, so that no other line's wing lies under the triplet.
    device = qtwin.load("nv-cw", hyperfine="14N", orientations=1, bias_field="9 mT", **SOLVED)
    offsets = np.linspace(-4e6, 4e6, 41)
    lowest = zero_field_splitting(298.0) - GAMMA * 9e-3
    with pytest.warns(qtwin.PhysicsWarning, match="orientations: 1"):
        found = qtwin.odmr(device, frequencies=lowest + offsets).data.fluorescence
    solved = qtwin.signal(device, sweep={"detuning_error": offsets}).data.fluorescence
    assert_allclose(1 - found, 1 - solved.values, rtol=0, atol=2e-3 * float((1 - solved).max()))


def test_an_aligned_bias_has_three_lines_in_one_and_gives_no_vector():
    with pytest.warns(qtwin.PhysicsWarning, match="lines coincide"):
        data = qtwin.odmr("nv-cw").data
    assert np.isinf(data.vector_sensitivity).all()
    assert_allclose(
        data.lines[[0, -1]], zero_field_splitting(298.0) + GAMMA * np.array([-1e-3, 1e-3]), rtol=1e-12
    )
    assert_allclose(1 - data.fluorescence.interp(frequency=data.lines[:2]), [0.03, 0.09], rtol=2e-3, atol=0)


def test_a_pulsed_device_of_one_orientation_says_what_was_taken():
    with pytest.warns(qtwin.PhysicsWarning):
        result = qtwin.odmr("nv-lab")
    assert "is pulsed" in result.warnings[0] and "orientations: 1" in result.warnings[1]
    assert (result.data.dips > 0).sum() == 2
    with pytest.raises(qtwin.InputError, match="only an NV device"):
        qtwin.odmr("cs-paper")


def test_the_command_prints_saves_and_opens_again(command):
    asked = ["odmr", "nv-cw", "--set", "bias_vector=[1 mT, 2.2 mT, 4.1 mT]"]
    printed = command.text(*asked, "--out", "a.nc", "--csv", "a.csv", "--plot", "a.png", "--report", "a.html")
    found = command.json(*asked)
    assert command.text("show", "a.nc") == printed and command.json("show", "a.nc") == found
    assert found["lines"] == sorted(found["lines"]) and list(found["vector_sensitivity"]) == list("xyz")
    assert_allclose(
        pd.read_csv("a.csv").iloc[:, :2], np.c_[found["frequency"], found["fluorescence"]], rtol=1e-15, atol=0
    )


def test_a_stored_spectrum_opens():
    result = qtwin.load_result(Path(__file__).parents[1] / "samples/odmr-format-1.nc")
    assert "2754.127" in str(result) and result.data.fluorescence.size == 27


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (SOLVED | {"beam_diameter": "none"}, "confocal spot"),
        ({"bias_vector": [5e-6, 11e-6, 20e-6]}, "another orientation"),
        ({"noise": {"ambient": {"kind": "white", "asd": 1e-9}}}, "photon noise alone"),
    ],
)
def test_a_spectrum_carries_the_cautions_about_its_device(settings, message):
    with pytest.warns(qtwin.PhysicsWarning) as caught:
        qtwin.odmr(diamond(**settings))
    assert any(message in str(warning.message) for warning in caught)
