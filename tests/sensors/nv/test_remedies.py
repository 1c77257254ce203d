"""Optical readout, phase cycling, double-quantum Ramsey, hyperfine lines and continuous-wave ODMR."""

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from scipy.linalg import expm

import qtwin_support as qtwin
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv import rates

GAMMA = c.GYROMAGNETIC_RATIO
CLEAN = {"t1": "inf", "leakage": 0, "temperature_offset": 0, "drift": {}}


def paper(**settings):
    return qtwin.load("nv-paper", **settings)


def sensitivity(device):
    return float(qtwin.signal(device).data.sensitivity)


class SevenLevels:
    """The room-temperature cycle written apart from the package: ground (+1, 0, -1), excited, singlet."""

    def __init__(self, device):
        self.device = device
        self.excited = sum(self.op(m, m) for m in (3, 4, 5))

    @staticmethod
    def op(to, source):
        return qutip.projection(7, to, source)

    def liouvillian(self, power, field, rabi=0.0, offset=0.0):
        d, op = self.device, self.op
        singlet = rates.singlet_decay_rate(d.temperature + d.temperature_offset) / 3.26
        jumps = [(2 / d.t2_star, op(0, 0) - op(2, 2)), (2.26 * singlet, op(1, 6)), (8.2e6, op(6, 4))]
        for m in (0, 1, 2):
            jumps += [(136.2 * 55.7e6 * power, op(m + 3, m)), (55.7e6, op(m, m + 3))]
        for m in (0, 2):
            jumps += [(1 / (3 * d.t1), op(m, 1)), (1 / (3 * d.t1), op(1, m)), (singlet / 2, op(m, 6))]
            jumps.append(((2 * 98.7e6 + 98.7e6 / 0.52) / 4, op(6, m + 3)))
        detuning = rates.thermal_shift(d.temperature, d.temperature_offset) - GAMMA * field - offset
        h = detuning * op(2, 2) + rabi / 2 * (op(1, 2) + op(2, 1))
        return qutip.liouvillian(2 * np.pi * h, [np.sqrt(rate) * jump for rate, jump in jumps])

    def wait(self, rho, power, time, field=0.0):
        return qutip.vector_to_operator(
            (self.liouvillian(power, field) * time).expm() * qutip.operator_to_vector(rho)
        )

    def pulse(self, rho, angle, phase):
        drive = np.exp(-1j * phase) * self.op(1, 2)
        turn = (-0.5j * angle * (drive + drive.dag())).expm()
        return turn * rho * turn.dag()

    def count(self, sequence):
        d = self.device
        rho = self.wait(sum(self.op(m, m) for m in range(3)) / 3, d.laser_power, 3e-6)
        rho = sequence(self.wait(rho, d.leakage * d.laser_power, 1e-6))
        # The integral of exp(Lt) is a corner of the exponential of a doubled matrix.
        doubled = np.zeros((98, 98), complex)
        doubled[:49] = np.hstack([self.liouvillian(d.laser_power, 0.0).full(), np.eye(49)]) * 300e-9
        integral = expm(doubled)[:49, 49:] @ qutip.operator_to_vector(rho).full()
        return (qutip.operator_to_vector(self.excited).full().T @ integral).real.item()

    def ramsey(self, field, closing=0.0):
        d = self.device
        return self.count(
            lambda rho: self.pulse(
                self.wait(self.pulse(rho, np.pi / 2, np.pi / 2), d.leakage * d.laser_power, d.tau, field),
                np.pi / 2,
                closing,
            )
        )

    def fluorescence(self, field=0.0, offset=0.0):
        d = self.device
        driven, undriven = (self.liouvillian(d.laser_power, field, x, offset) for x in (d.rabi, 0.0))
        first, second = (qutip.expect(self.excited, qutip.steadystate(x)) for x in (driven, undriven))
        return first / second


@pytest.mark.parametrize("readout", ["optical", "phase-cycled"])
def test_the_whole_shot_matches_qutip(readout):
    device = qtwin.load("nv-lab", readout=readout, leakage=1e-2, field=5e-7, nv_minus_fraction=1)
    real, perfect = SevenLevels(device), SevenLevels(qtwin.load(device, t1="inf", t2_star="inf", leakage=0))
    bright, dark = perfect.count(lambda rho: rho), perfect.count(lambda rho: perfect.pulse(rho, np.pi, 0))
    closings = [0.0] if readout == "optical" else [0.0, np.pi]
    counts = np.array([[real.ramsey(5e-7 + step, x) for x in closings] for step in (0, -1e-9, 1e-9)])
    counts *= device.photons / (bright + dark)
    measured = counts[:, 0] if readout == "optical" else (counts[:, 0] - counts[:, 1]) / 2
    slope = (measured[2] - measured[1]) / 2e-9
    assert_allclose(sensitivity(device), np.sqrt(4.7e-6 * counts[0].mean()) / slope, rtol=1e-6)
    swing = device.photons * (bright - dark) / (bright + dark)
    expected = 0.5 + (measured[0] - (device.photons / 2 if readout == "optical" else 0)) / swing
    assert_allclose(device.read().signal, expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.* plays no part")
def test_real_counts_cost_two_less_the_contrast():
    # A long wait leaves nothing in the singlet, which the fringe model does not know.
    settings = CLEAN | {"dead_time": "20 us", "settling_time": "10 us", "field": 0}
    ratio = sensitivity(paper(readout="optical", **settings)) / sensitivity(paper(**settings))
    assert_allclose(ratio, 2 - 0.4564, rtol=1e-9)


def test_the_full_excited_state_agrees_at_room_temperature():
    secular, full = (qtwin.load("nv-lab", excited_state=x) for x in ("secular", "full"))
    assert_allclose(sensitivity(full), sensitivity(secular), rtol=2e-3)


def test_optical_coherence_is_relative_to_the_prepared_spin():
    device = qtwin.load("nv-lab", **CLEAN)
    assert_allclose(qtwin.signal(device).data.coherence, np.exp(-0.7), rtol=1e-9)


def test_phase_cycling_leaves_only_the_decay_of_the_fringe():
    device = paper(readout="phase-cycled", t1="inf")
    phase = 2 * np.pi * 0.6e-6 * (GAMMA * 1e-9 - rates.thermal_shift(300.0, 0.1))
    decay = 0.6e-6 * (1 / 1.5e-6 + c.PUMP_RATE_PER_WATT * 1e-5)
    assert_allclose(device.read().signal - 0.5, np.exp(-decay) * np.sin(phase) / 2, rtol=1e-10)


@pytest.mark.parametrize("readout", ["fringe", "phase-cycled"])
@pytest.mark.parametrize("bias_field", [0.0, 3e-3])
def test_double_quantum_doubles_the_phase_and_ignores_the_splitting(readout, bias_field):
    shifts = {"temperature_offset": 2.0, "stress": 1e7, "detuning_error": 1e5, "field": 2e-6}
    device = paper(sequence="Double Quantum", readout=readout, bias_field=bias_field, **CLEAN | shifts)
    reading, spin = device.signal()
    fringe, turn = np.exp(-4 * 0.6 / 1.5), 4 * np.pi * GAMMA * 0.6e-6
    assert_allclose(reading.signal, (1 + fringe * np.sin(turn * 2e-6)) / 2, rtol=1e-11)
    assert_allclose(reading.slope, fringe * turn * np.cos(turn * 2e-6) / 2, rtol=1e-11)
    assert_allclose(spin["coherence"], fringe, rtol=1e-11)


def test_double_quantum_pulses_of_finite_length_match_two_real_tones():
    settings = {"rabi": 1e7, "bias_field": 1e-3, "temperature_offset": 10.0, "field": 3e-6, "t2_star": "inf"}
    device = paper(sequence="double-quantum", **CLEAN | settings)
    shift, upper = rates.thermal_shift(300.0, 10.0), 2 * GAMMA * 1e-3
    free = np.diag([shift + GAMMA * 3e-6 + upper, 0, shift - GAMMA * 3e-6])

    def pulse(phase):
        def hamiltonian(t):
            h = np.zeros((3, 3), complex)
            h[1, [0, 2]] = np.exp([2j * np.pi * upper * t + 1j * phase, -1j * phase]) * 1e7 / np.sqrt(8)
            return qutip.Qobj(2 * np.pi * (free + h + h.conj().T))

        return hamiltonian

    options = {"rtol": 1e-10, "atol": 1e-12}
    state = qutip.sesolve(pulse(0.0), qutip.basis(3, 1), [0, 50e-9], options=options).final_state
    state = qutip.Qobj(-2j * np.pi * 0.6e-6 * free).expm() * state
    state = qutip.sesolve(pulse(np.pi / 4), state, [650e-9, 700e-9], options=options).final_state
    assert_allclose(device.read().signal, abs(state.full()[1, 0]) ** 2, rtol=1e-7)


def test_double_quantum_is_deaf_to_the_phase_noise_of_its_source():
    noise = {"phase": {"kind": "ou", "rms": "1 rad", "corner": "100 kHz", "cutoff": "10 MHz"}}
    quiet, noisy = (paper(sequence="dq", realisations=8, noise=x) for x in ({}, noise))
    assert_allclose(sensitivity(noisy), sensitivity(quiet), rtol=1e-9)


@pytest.mark.parametrize(
    "isotope, beat",
    [
        ("14N", lambda t: (1 + 2 * np.cos(2 * np.pi * 2.16e6 * t)) / 3),
        ("15N", lambda t: np.cos(np.pi * 3.03e6 * t)),
    ],
)
def test_hyperfine_lines_beat_and_an_echo_undoes_it(isotope, beat):
    times = np.linspace(0.1e-6, 1e-6, 7)
    ramsey, echo = (
        qtwin.signal(paper(hyperfine=isotope, **CLEAN, **x), sweep={"tau": times}).data.coherence
        for x in ({}, {"sequence": "echo", "signal_frequency": "matched", "t2": 1.5e-6})
    )
    assert_allclose(ramsey, np.abs(beat(times)) * np.exp(-times / 1.5e-6), rtol=1e-10)
    assert_allclose(echo, np.exp(-times / 1.5e-6), rtol=1e-10)


def test_slow_pulses_on_hyperfine_lines_match_a_spin_with_its_nucleus():
    device = paper(hyperfine="14N", rabi="2 MHz", field=1e-6, t2_star="inf", **CLEAN)
    lower, nucleus = qutip.projection(2, 1, 1), qutip.qeye(3)
    free = -(lower & (GAMMA * 1e-6 * nucleus - 2.16e6 * qutip.jmat(1, "z")))
    rho = qutip.projection(2, 0, 0) & nucleus / 3
    for drive, time in [(qutip.sigmay(), 125e-9), (0 * lower, 0.6e-6), (qutip.sigmax(), 125e-9)]:
        turn = (-2j * np.pi * time * (free + (1e6 * drive & nucleus))).expm()
        rho = turn * rho * turn.dag()
    assert_allclose(device.read().signal, rho.ptrace(0)[0, 0].real, rtol=1e-10)


def test_hyperfine_is_a_mechanism_only_with_a_nucleus():
    plain, split = (qtwin.budget(paper(hyperfine=x)).data for x in ("none", "14N"))
    assert "hyperfine" not in plain.mechanism
    assert_allclose(split.sensitivity_without.sel(mechanism="hyperfine"), plain.sensitivity, rtol=1e-12)


def continuous(**settings):
    return qtwin.load("nv-lab", **{"sequence": "cw", "rabi": "1 MHz", "nv_minus_fraction": 1} | settings)


def test_the_odmr_line_and_its_lock_in_slope_match_qutip():
    device = continuous(modulation_depth="800 kHz", field=2e-6)
    peer, offsets = SevenLevels(device), [-3e6, 0.0, 1e6]
    line = qtwin.signal(device, sweep={"detuning_error": offsets}).data.fluorescence
    assert_allclose(line, [peer.fluorescence(2e-6, x) for x in offsets], rtol=1e-9)
    counts = 5e3 * np.array([[peer.fluorescence(2e-6 + b, x) for x in (8e5, -8e5)] for b in (0, -1e-8, 1e-8)])
    slope = np.diff(counts[1:] @ [0.5, -0.5]).item() / 2e-8
    assert_allclose(sensitivity(device), np.sqrt(300e-9 * counts[0].mean()) / slope, rtol=1e-6)


def test_the_best_depth_is_the_steepest_and_grows_with_the_power():
    depths, steepest = np.geomspace(1e5, 1e7, 2001), []
    for rabi in (2e5, 3e6):
        device = continuous(rabi=rabi, temperature_offset=0)
        slopes = device.with_values({"modulation_depth": depths}).read().slope
        assert_allclose(device.read().slope, slopes.max(), rtol=1e-5)
        steepest.append(depths[slopes.argmax()])
    assert steepest[1] > 3 * steepest[0]


def test_a_continuous_budget_reads_warming_as_a_field():
    data = qtwin.budget(continuous(rabi="500 kHz")).data
    assert list(data.mechanism) == ["dephasing", "leakage", "relaxation", "thermal"]
    shift = -rates.thermal_shift(298.0, 0.02) / GAMMA
    assert_allclose(data.coalition_bias.sel(coalition="thermal"), shift, rtol=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"readout": "phase-cycled", "hyperfine": "15N"},
        {"sequence": "double-quantum", "rabi": 2e7},
        {"sequence": "cw", "rabi": 5e5, "hyperfine": "14N"},
    ],
)
def test_drift_tangents_match_differences(settings):
    names = ["laser_power", "t2_star", "readout_window"]
    device = qtwin.load(qtwin.load("nv-lab", drift={}, **settings), drift=dict.fromkeys(names, "1 %"))
    responses = []
    for name in names:
        sweep = {name: device.get(name) * np.array([1 - 1e-4, 1 + 1e-4])}
        responses.append(0.01 * np.diff(np.log(qtwin.signal(device, sweep=sweep).data.sensitivity)) / 2e-4)
    assert_allclose(qtwin.budget(device).data.robustness ** 2 - 1, np.sum(np.square(responses)), rtol=1e-6)


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"sequence": "cw"}, "finite Rabi frequency"),
        ({"sequence": "cw", "rabi": 1e6, "signal_frequency": "matched"}, "static field"),
        ({"sequence": "cw", "rabi": 1e6, "noise": {"field": {"kind": "white", "asd": 1e-9}}}, "no bath"),
        ({"sequence": "rabi", "rabi": 1e6, "readout": "phase-cycled"}, "has none"),
        ({"settling_time": "3.9 us"}, "too little of the dead time"),
        ({"hyperfine": "13C"}, "14n"),
    ],
)
def test_what_cannot_be_combined_is_refused(settings, cause):
    with pytest.raises(qtwin.InputError, match=cause):
        qtwin.load("nv-lab", **settings)


@pytest.mark.parametrize(
    "settings, doubt",
    [
        ({"dead_time": 0}, "too short to hold the readout window"),
        ({"sequence": "cw", "rabi": 1e5, "field": 1e-4}, "moved off the carrier"),
        ({"sequence": "double-quantum", "field": 7e-6}, "top of the fringe"),
    ],
)
def test_doubts_are_announced(settings, doubt):
    with pytest.warns(qtwin.PhysicsWarning, match=doubt):
        assert np.isfinite(qtwin.budget(qtwin.load("nv-lab", **settings)).data.sensitivity)
