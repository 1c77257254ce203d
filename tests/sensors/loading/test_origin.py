"""A parameter that the user changed and the scheme does not use gets one warning, and no other does."""

import warnings

import pytest

import qtwin_support as qtwin
from qtwin_support.sensors.loading.origin import PRESETS
from qtwin_support.sensors.loading.starter import starter_text

CW = {"sequence": "cw", "rabi": 2e5, "laser_power": 2e-5}
ECHO = {"sequence": "echo", "t2": 1e-4, "signal_frequency": "matched"}
PULSED_ODMR = {"sequence": "pulsed-odmr", "rabi": 2e5}
LASER = {"laser": {"kind": "ou", "rms": 0.05, "corner": 3e4}}


def said(device):
    with warnings.catch_warnings(action="ignore"):
        return [text for text in qtwin.signal(device).warnings if "no part" in text]


@pytest.mark.parametrize(
    "preset, scheme, changes",
    [
        ("nv-lab", {}, {"time_constant": 3e-4, "t2": 3e-4, "t2_stretch": 2, "t2_star_double": 1e-6}),
        ("nv-lab", {}, {"pulse_shape": "hann", "drive": "linear", "calibrated_rabi": 1e7, "signal_phase": 1}),
        ("nv-lab", {}, {"modulation": "sine", "sweep_span": 1e6, "broadening": "static", "rejection": 100}),
        ("nv-lab", {}, {"beam_profile": "gaussian", "rabi_efficiency": 1e6, "tones": 2, "thickness": 1e-3}),
        ("nv-lab", ECHO, {"t2_star": 2e-6, "stretch": 2, "modulation_depth": 1e5, "t2_scaling": 0.5}),
        ("nv-lab", {"sequence": "rabi", "rabi": 1e6}, {"pulse_shape": "hann", "calibrated_rabi": 2e6}),
        ("nv-lab", PULSED_ODMR, {"tau": 1e-6, "stretch": 2, "signal_phase": 1, "t2": 1e-4}),
        (
            "nv-lab",
            CW,
            {"tau": 1e-6, "leakage": 1e-3, "statistics": "binomial", "start": "steady", "t2": 1e-4},
        ),
        ("nv-cw", {}, {"laser_power": 2.0, "contrast": 0.3, "t1": 1e-3, "nitrogen": 1e-6, "carbon13": 0.01}),
        ("nv-cw", {}, {"tones": 3, "drive": "linear", "readout": "phase-cycled", "amplitude_error": 0.1}),
        ("cs-paper", {}, {"probe_detuning": 6e10}),
    ],
)
def test_each_unused_change_gets_one_warning(preset, scheme, changes):
    assert not said(qtwin.load(preset, **scheme))
    for name, setting in changes.items():
        (warning,) = said(qtwin.load(qtwin.load(preset, **scheme), **{name: setting}))
        assert warning.startswith(f"{name} plays no part")


@pytest.mark.parametrize(
    "preset, scheme, change",
    [
        ("nv-cw", {"rabi": 1e5}, {"centres": 1}),
        ("nv-lab", {"readout": "fringe", "reference": "gate", "noise": LASER}, {"settling_time": 3e-6}),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_change_that_matters_gets_none(preset, scheme, change):
    before, after = (qtwin.load(preset, **scheme, **x) for x in ({}, change))
    assert not said(after)
    assert abs(qtwin.signal(after).data.sensitivity / qtwin.signal(before).data.sensitivity - 1) > 1e-3


def test_a_drift_or_a_noise_of_it_gets_one_too():
    (drift,) = said(qtwin.load("nv-cw", drift={"laser_power": "1 %"}))
    (noise,) = said(qtwin.load("nv-cw", noise={"t2_star": {"kind": "ou", "rms": 1e-8, "corner": 1.0}}))
    assert "so its drift changes nothing" in drift and "so its noise changes nothing" in noise


@pytest.mark.parametrize("preset", PRESETS)
def test_what_is_copied_from_a_preset_gets_none(preset, tmp_path):
    path = tmp_path / "mine.yaml"
    for text in (starter_text(preset), PRESETS[preset].read_text(encoding="utf-8")):
        path.write_text(text, encoding="utf-8")
        assert not said(path)


def test_what_is_inherited_gets_none_under_another_scheme():
    assert not said(qtwin.load("nv-cw", sequence="ramsey"))
    assert not said(qtwin.load("nv-ensemble", sequence="cw", rabi=1e5))
