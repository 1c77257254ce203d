"""The contract of every scheme, over every channel and every parameter that shifts a line."""

from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import Field

import qtwin_support as qtwin
from qtwin_support.engine.jet import tangent, value, variable
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Hooks, Mechanism
from qtwin_support.sensors.device import hooks
from qtwin_support.sensors.loading.build import SENSORS, build, layers_of
from qtwin_support.sensors.members import members
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO as GAMMA
from qtwin_support.sensors.nv import operators
from qtwin_support.sensors.nv.device import NVDevice
from qtwin_support.sensors.nv.odmr import Lines
from qtwin_support.sensors.nv.parts.common import NVPart
from qtwin_support.sensors.nv.schemes import SCHEMES
from qtwin_support.sensors.settings import Layer
from qtwin_support.units import Quantity

pytestmark = pytest.mark.filterwarnings("ignore::qtwin_support.PhysicsWarning")

# Away from every symmetry, so that no tangent is zero by chance.
NV = {"field": "300 nT", "stress": "1 MPa", "detuning_error": "3 kHz", "thermal_tracking": 0.2, "drift": {}}
PULSES = {**NV, "rabi": "8 MHz", "amplitude_error": 0.02, "leakage": 1e-3}
MATERIAL = {"centres": "material", "nitrogen": "1 ppm", "nv_yield": 0.1, "thickness": "20 um"}
LIT = {**MATERIAL, "collection": 0.1, "laser_power": "0.2 W", "beam_diameter": "40 um"}
ECHO = {"sequence": "echo", "tau": "8 us", "t2": "20 us", "t2_stretch": 1.5, "signal_frequency": "matched"}
STATIC = {"broadening": "static", "microwave_power": "10 dBm", "rabi_efficiency": "1.5 MHz/sqrt(W)"}
# Each case is a preset, its settings, and points of the scheme's abscissa.
CASES = {
    "ramsey": ("nv-lab", {**PULSES, "hyperfine": "14N", "tau": "0.4 us", "stretch": 1.5}, [1e-7, 5e-7]),
    "fringe": ("nv-lab", {**NV, "readout": "fringe"}, [1e-7, 5e-7]),
    "steady": ("nv-lab", {**PULSES, **LIT, "start": "steady", "readout": "phase-cycled"}, [1e-7, 5e-7]),
    "echo": ("nv-lab", {**PULSES, **ECHO}, [2e-6, 9e-6]),
    "double-quantum": ("nv-lab", {**PULSES, "sequence": "dq", "tau": "0.2 us"}, [1e-7, 3e-7]),
    "pulsed-odmr": ("nv-lab", {**PULSES, "sequence": "pulsed-odmr", "rabi": "0.4 MHz"}, [-3e5, 1e5]),
    "solved line": (
        "nv-lab",
        {**NV, **LIT, "sequence": "cw", "rabi": "0.2 MHz", "hyperfine": "15N", "modulation_frequency": 1e4},
        [-3e5, 1e5],
    ),
    "beam": ("nv-ensemble", {**PULSES, "rabi_spread": 0.05, "ground_strain": "20 MHz"}, [1e-7, 5e-7]),
    "carbon": (
        "nv-single",
        {**NV, "sequence": "cpmg-2", "tau": "9 us", "signal_frequency": 1e5},
        [2e-6, 9e-6],
    ),
    "static pulses": ("nv-single", {**NV, **STATIC, "sequence": "pulsed-odmr"}, [-3e5, 1e5]),
    "lock-in": ("nv-cw", {**NV, **STATIC, "beam_profile": "even"}, [-3e5, 1e5]),
    "swept": (
        "nv-lab",
        {**NV, **LIT, "sequence": "swept-odmr", "rabi": 2e5, "sweep_span": 8e6, "sweep_time": 1e-3},
        [-3e5, 1e5],
    ),
    "measured line": ("nv-cw", NV, [-3e5, 1e5]),
    "free decay": (
        "cs-lab",
        {"drift": {}, "heading": "70 deg", "time": "1 ms", "window": "30 ms"},
        [1e-4, 7e-4],
    ),
}
NV_CASES = [name for name, (preset, *_) in CASES.items() if preset.startswith("nv")]
STARK = 3.5e-3


class Electrodes(Assembled):
    electric_field: Annotated[float, Quantity("V/m")] = Field(0.0, description="The axial electric field.")


class StarkDevice(NVDevice, Electrodes):
    """The mechanism of the contributors' recipe."""

    _hooks: ClassVar[Hooks] = replace(
        hooks(NVDevice),
        parts=(
            *hooks(NVDevice).parts,
            NVPart(
                "Electrodes",
                Electrodes,
                (Mechanism("stark", "Stark shift", "#B8860B", {"electric_field": 0.0}, optional=True),),
                shift=lambda device: STARK * device.electric_field,
            ),
        ),
    )
    known_mechanisms: ClassVar = _hooks.mechanisms


def device_of(case, kind=None, **more):
    preset, settings, _ = CASES[case]
    return build([*layers_of(preset), Layer(settings), Layer(more)], kind)


def every_output(device, x):
    reading, outputs = device.signal()
    return {**reading._asdict(), **outputs, "curve": device.scheme.curve(np.array(x))}


def finite_parameters(device):
    numbers = {name: getattr(device, name) for name in device.quantities() if not device.derives(name)}
    return {name: x for name, x in numbers.items() if np.isfinite(x) and x}


def assert_true_tangents(device, outputs_of, refused=()):
    """Against central differences, for each output and each parameter that is a finite number."""
    device, nominal = device.as_baseline(), finite_parameters(device)
    exact = {name: variable(x, name, outer=True) for name, x in nominal.items() if name not in refused}
    found = outputs_of(device.with_values(exact))
    for name in exact:
        # A kelvin, or a part in a thousand of the bias, moves a line by its width.
        step = nominal[name] * (1e-7 if name in ("bias_field", "field") and nominal[name] > 1e-5 else 1e-5)
        low, high = (outputs_of(device.with_values({name: nominal[name] + x})) for x in (-step, step))
        for output, jet in found.items():
            change, size = (high[output] - low[output]) / 2, np.max(np.abs(value(jet)))
            predicted = tangent(jet, name, outer=True) * step
            assert_allclose(predicted, change, rtol=2e-3, atol=2e-10 * size, err_msg=f"{output} in {name}")


def test_the_cases_cover_every_scheme():
    registered = {scheme for sensor in SENSORS.values() for scheme in hooks(sensor).schemes.values()}
    assert {type(device_of(case).scheme) for case in CASES} == registered


@pytest.mark.parametrize("case", CASES)
def test_every_output_has_true_tangents_or_refuses(case):
    device, x = device_of(case), CASES[case][2]
    assert_true_tangents(device, lambda changed: every_output(changed, x), device.drift_steps())
    for name in device.drift_steps().keys() & finite_parameters(device).keys():
        with pytest.raises(qtwin.InputError, match=f"{name}: .* no tangent"):
            device.with_values({name: variable(device.get(name), name, outer=True)}).read()


@pytest.mark.parametrize("case", ["solved line", "measured line", "lock-in"])
def test_the_odmr_lines_have_true_tangents(case):
    device = device_of(case, orientations=4)
    frequency = Lines.of(device).centres[0] + np.array([-2e5, 1e5])

    def outputs(changed):
        lines = Lines.of(changed)
        return {"centres": lines.centres, "width": lines.width, "dips": lines.dips}

    assert_true_tangents(device, outputs)
    assert_true_tangents(
        device, lambda x: {"spectrum": Lines.of(x).fluorescence(frequency)}, refused=["temperature"]
    )


@pytest.mark.parametrize("case", CASES)
def test_a_signal_can_be_had_without_its_slope(case):
    device = device_of(case)
    assert_allclose(device.scheme.mean_signal(), device.read().signal, rtol=1e-9, atol=0)
    assert not hasattr(device.scheme.mean_signal(), "parts")


@pytest.mark.parametrize("case", CASES)
def test_what_a_scheme_does_not_use_changes_nothing(case):
    device = device_of(case)
    unused = {name: 0.9 * x for name, x in finite_parameters(device).items() if name in device.unused()}
    assert_allclose(device.as_baseline().with_values(unused).read(), device.read(), rtol=1e-12, atol=0)


@pytest.mark.parametrize("case", CASES)
def test_what_a_scheme_uses_changes_something(case):
    """The exceptions serve other outputs than the reading, or are cancelled at some operating points."""
    device = device_of(case).as_baseline()
    elsewhere = {"reference_field", "analysis_frequency", "time", "time_constant", "modulation_frequency"}
    elsewhere |= {"bias_field", "temperature", "window", "thermal_tracking", "stress", "detuning_error"}
    # Ideal pulses refocus the nucleus, and a probe's photons are the same however they are binned.
    elsewhere |= {"carbon": {"hyperfine_scale"}, "free decay": {"sample_interval"}}.get(case, set())
    nominal = np.array(device.read())
    for name, x in finite_parameters(device).items():
        if name not in {*device.unused(), *elsewhere}:
            moved = np.array(device.with_values({name: 0.99 * x}).read())
            assert not np.allclose(moved, nominal, rtol=1e-13, atol=0), name


def weak_noise(device):
    """A spectrum in every shared channel, and in a parameter of each part that has one."""
    sizes = {"T": 1e-10, "A": 1e-14}
    shared = {name: x.unit for name, x in hooks(device).channels.items() if not x.is_bath}
    rms = {name: sizes.get(unit, 1e-4) for name, unit in shared.items()} | {"temperature_offset": 1e-3}
    return {name: {"kind": "ou", "rms": x, "corner": "10 Hz"} for name, x in rms.items()}


@pytest.mark.parametrize("case", ["ramsey", "pulsed-odmr", "solved line", "measured line", "swept"])
def test_a_scheme_works_the_same_under_another_name(case, monkeypatch):
    device = device_of(case)
    scheme = type(device.scheme)
    own = {"pulses": lambda _: "ramsey"} if case == "ramsey" else {}
    monkeypatch.setitem(SCHEMES, "renamed", type("Renamed", (scheme,), own))
    known, renamed = (device_of(case, noise=weak_noise(device), **x) for x in ({}, {"sequence": "Renamed"}))
    assert type(renamed.scheme).__name__ == "Renamed"
    for study, names in [
        (qtwin.signal, ["sensitivity"]),
        (lambda x: qtwin.spectrum(x, frequencies=[1.0, 1e3]), ["density"]),
        (qtwin.odmr, ["lines", "dips", "linewidth"]),
        (lambda x: qtwin.budget(qtwin.load(x, noise={"phase": None, "detector": None})), ["bias", "rmse"]),
    ]:
        expected, found = study(known), study(renamed)
        assert found.warnings == expected.warnings
        for name in names:
            assert_allclose(found.data[name], expected.data[name], rtol=1e-12, atol=0)


# What raises the splitting by 1 Hz. The slope of Toyli's cubic at 298 K is -78.23 kHz/K.
SHIFTS = {"stress": 1 / 14.58e-3, "electric_field": 1 / STARK, "temperature_offset": -1 / 78.23e3}


@pytest.mark.parametrize("name", SHIFTS)
@pytest.mark.parametrize("case", ["ramsey", "measured line"])
def test_a_parts_shift_moves_every_odmr_line(case, name):
    still = device_of(case, StarkDevice, stress=0, temperature_offset=0)
    moved = qtwin.load(still, **{name: 3500 * SHIFTS[name]})
    shift = qtwin.odmr(moved).data.lines - qtwin.odmr(still).data.lines
    # To second order, a field B across an axis adds 3 (gamma B)^2 / (2 D) to its lines.
    across = np.array([0, *[np.sqrt(8 / 9)] * 6, 0]) * GAMMA * still.bias_field
    assert_allclose(shift, 3500 * (1 - 1.5 * (across / 2.87e9) ** 2), rtol=2e-4, atol=0)


@pytest.mark.parametrize("name", SHIFTS)
@pytest.mark.parametrize(
    "case", [case for case in NV_CASES if case not in ("echo", "double-quantum", "carbon", "beam")]
)
def test_the_noise_of_a_shift_reads_as_a_field_and_warns_when_it_is_large(case, name):
    def with_noise(hertz):
        noise = {name: {"kind": "ou", "rms": abs(hertz * SHIFTS[name]), "corner": "10 Hz"}}
        return qtwin.spectrum(
            device_of(case, StarkDevice, noise=noise, thermal_tracking=0), frequencies=[10.0]
        )

    weak, strong = with_noise(100.0), with_noise(1e6)
    # An Ornstein-Uhlenbeck density at its corner is rms^2 / (pi corner). Warmth also changes the light.
    found = weak.data.source_density.sel(source=f"{name}_noise")
    assert_allclose(found, 100 / GAMMA / np.sqrt(10 * np.pi), rtol=0.15 if "temp" in name else 1e-3, atol=0)
    assert [any(f"{name} noise moves" in text for text in x.warnings) for x in (weak, strong)] == [
        False,
        True,
    ]


@pytest.mark.parametrize("case", CASES)
def test_a_budget_can_be_swept_over_what_is_sensed(case):
    device = device_of(case, drift={"field": "1 nT"})
    swept = qtwin.budget(device, sweep={"field": [device.field, 1.1 * device.field]}).data.isel(field=0)
    alone = qtwin.budget(device).data
    for name in ("sensitivity", "bias", "robustness"):
        assert_allclose(swept[name], alone[name], rtol=1e-6, atol=0)


def test_a_shift_of_both_levels_is_nothing_to_two_tones():
    noise = {"stress": {"kind": "ou", "rms": "1 GPa", "corner": "10 Hz"}}
    assert not device_of("double-quantum", noise=noise).scheme.phase_variances()


def test_members_are_summed_as_counts():
    """Cold centres of different strain differ in brightness, so their signals must not be averaged."""
    cold = {
        "excited_state": "full",
        "temperature": 30,
        "strain": "5 GHz",
        "strain_spread": 0.8,
        "field": "3 uT",
    }
    device = qtwin.load("nv-lab", dead_time="1.5 us", **cold)
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    assert_allclose(members(device).weights[0], weights / weights.sum(), rtol=1e-12)
    each = [qtwin.load(device, strain=5e9 * np.exp(0.8 * x), strain_spread=0).scheme for x in nodes]
    swings = weights * [scheme.readout.swing for scheme in each]
    signals = np.array([scheme.read().signal for scheme in each])
    assert_allclose(device.read().signal - 0.5, swings @ signals / swings.sum() - 0.5, rtol=1e-9, atol=0)
    assert abs(weights @ signals / weights.sum() - device.read().signal) > 1e-5


def test_a_shot_hands_on_every_level():
    assert_allclose(sum(operators.POPULATIONS.values()), np.eye(len(operators.MODEL_LEVELS)))


def test_no_part_is_a_kind_of_another():
    for sensor in SENSORS.values():
        assert {part.parameters.__bases__ for part in hooks(sensor).parts} == {(Assembled,)}
