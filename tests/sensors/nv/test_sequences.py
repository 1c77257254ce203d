"""Sequences and pulses without noise, against closed forms and QuTiP."""

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose

import qtwin_support as qtwin
from qtwin_support.sensors.loading.build import Layer, build
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO as GAMMA

PERFECT = qtwin.load("nv-paper", t1="inf", t2_star="inf", leakage=0, temperature_offset=0, field=0, tau=2e-6)
pytestmark = pytest.mark.filterwarnings("ignore:the signal does not respond")


def signal(sweep=None, **settings):
    return qtwin.signal(qtwin.load(PERFECT, **settings), sweep=sweep).data


@pytest.mark.parametrize("sequence", ["ramsey", "echo", "cpmg-8", "XY8-2"])
@pytest.mark.parametrize("pulses", [{}, {"rabi": 2e7}, {"rabi": 3e7, "pulse_shape": "gaussian"}])
def test_a_perfect_device_keeps_all_its_coherence(sequence, pulses):
    found = signal(sequence=sequence, **pulses)
    assert_allclose([found.coherence, found.population, found.coherence_error], [1, 0.5, 0], atol=1e-12)


@pytest.mark.parametrize("sequence", ["echo", "xy8-1"])
@pytest.mark.filterwarnings("ignore:.* plays no part")
def test_pulses_refocus_a_detuning_but_not_markovian_dephasing(sequence):
    found = signal(sequence=sequence, t2=3e-6, field=3e-6)
    assert_allclose([found.coherence, found.population], [np.exp(-2 / 3), 0.5], rtol=1e-12)
    assert found.sensitivity == np.inf


def test_a_blind_sequence_asks_for_a_frequency_in_its_budget():
    with pytest.raises(qtwin.InputError, match="needs a signal frequency"):
        qtwin.budget(qtwin.load("nv-paper", sequence="cpmg-4", rabi=1e8))


@pytest.mark.parametrize("rabi", ["10 MHz", "62.83185307179586 Mrad/s"])
def test_rabi_oscillations(rabi):
    times = np.array([0, 20e-9, 50e-9, 330e-9])
    assert_allclose(
        signal({"tau": times}, sequence="rabi", rabi=rabi).population,
        np.cos(1e7 * np.pi * times) ** 2,
        atol=1e-13,
    )
    detuned = signal({"tau": times}, sequence="rabi", rabi=3e6, amplitude_error=1 / 3, detuning_error=3e6)
    assert_allclose(1 - detuned.population, 0.64 * np.sin(5e6 * np.pi * times) ** 2, atol=1e-13)
    assert_allclose(detuned.coherence, 1, rtol=1e-12)


def test_finite_pulses_lengthen_a_ramsey_fringe_and_its_shot():
    found = qtwin.budget(qtwin.load(PERFECT, rabi=5e6, field=1e-12)).data
    gain = 1 + 4 * 50e-9 / np.pi / 2e-6
    assert_allclose(found.sensitivity / found.coalition_sensitivity[0], np.sqrt(3.1 / 3) / gain, rtol=1e-8)
    assert_allclose(found.bias_share.sel(mechanism="pulses"), (gain - 1) * 1e-12, rtol=1e-6)


def test_pulse_lengths_set_for_another_rabi_frequency_are_an_amplitude_error():
    assert_allclose(signal(rabi=9e6, calibrated_rabi=1e7).coherence, np.sin(0.45 * np.pi), rtol=1e-12)


@pytest.mark.parametrize("sequence, exact", [
    ("ramsey", lambda x: np.sinc(x)),
    ("echo", lambda x: np.sin(np.pi * x / 2) * np.sinc(x / 2)),
    ("cpmg-4", lambda x: np.sinc(x) * (1 - 1 / np.cos(np.pi * x / 4))),
])  # fmt: skip
def test_the_frequency_response_is_the_filter_function(sequence, exact):
    cycles = np.array([0.3, 0.9, 1.7, 2.1, 4.4])
    found = signal({"signal_frequency": cycles / 2e-6}, sequence=sequence).sensitivity
    assert_allclose(signal().sensitivity / found, np.abs(exact(cycles)), rtol=1e-11)


@pytest.mark.parametrize("sequence", ["echo", "cpmg-8"])
def test_a_matched_signal_gains_two_over_pi_of_the_static_phase(sequence):
    found = signal(sequence=sequence, signal_frequency="matched", field=1e-6)
    assert_allclose(abs(2 * found.population - 1), np.sin(4 * GAMMA * 1e-6 * 2e-6), rtol=1e-12)


def test_a_given_phase_takes_one_quadrature():
    best = signal(sequence="cpmg-2", signal_frequency="matched").sensitivity
    assert_allclose(
        best / signal(sequence="cpmg-2", signal_frequency="matched", signal_phase=1.0).sensitivity,
        np.cos(1),
        rtol=1e-11,
    )


ENVELOPES = {
    "square": lambda u: 1.0 + 0 * u,
    "hann": lambda u: np.sin(np.pi * u) ** 2,
    "gaussian": lambda u: (np.exp(-18 * (u - 0.5) ** 2) - np.exp(-4.5)) / (1 - np.exp(-4.5)),
}


@pytest.mark.parametrize("shape", ENVELOPES)
def test_an_echo_with_every_pulse_error_matches_qutip(shape):
    settings = {
        "rabi": 8e6,
        "amplitude_error": 0.05,
        "detuning_error": 4e5,
        "t2_star": 4e-6,
        "signal_frequency": 4e5,
    }
    device = qtwin.load(PERFECT, sequence="echo", pulse_shape=shape, signal_phase=1.0, field=2e-6, **settings)
    half = 0.25 / 8 / ENVELOPES[shape]((np.arange(10**5) + 0.5) / 10**5).mean()  # us
    edges = np.array([-half, 0, 1 - half, 1 + half, 2, 2 + half])
    minus = qutip.fock_dm(2, 1)

    def population(field):
        rho = qutip.fock_dm(2, 0)
        for a, b, axis in zip(
            edges,
            edges[1:],
            [qutip.sigmay(), 0 * minus, qutip.sigmax(), 0 * minus, qutip.sigmax()],
            strict=False,
        ):
            drive = [np.pi * 8.4 * axis, lambda t, a=a, b=b: ENVELOPES[shape]((t - a) / (b - a))]
            detuning = [
                -2 * np.pi * minus,
                lambda t: 0.4 + GAMMA * 1e-6 * field * np.cos(0.8 * np.pi * t + 1),
            ]
            rho = qutip.mesolve(
                [drive, detuning], rho, [a, b], [np.sqrt(0.5) * minus], options={"rtol": 1e-11, "atol": 1e-13}
            ).final_state
        return rho[0, 0].real

    expected = [population(2e-6), (population(2.001e-6) - population(1.999e-6)) / 2e-9]
    assert_allclose(device.read()[:2], expected, rtol=2e-4)
    assert_allclose(qtwin.load(device, time_step=2e-11).read()[:2], expected, rtol=1e-6)


def test_the_full_excited_state_changes_nothing_in_the_dark():
    settings = {
        "sequence": "echo",
        "rabi": 1e7,
        "signal_frequency": "matched",
        "field": 1e-6,
        "detuning_error": 1e5,
    }
    secular, full = (
        signal(excited_state=x, frame="laboratory", bias_field=3e-3, **settings) for x in ("secular", "full")
    )
    assert_allclose([full.population, full.sensitivity], [secular.population, secular.sensitivity], rtol=1e-9)


def test_a_list_spells_out_a_named_sequence(device_file):
    path = device_file(
        "t2: 2 us\nsignal_frequency: 1 MHz\nsequence:\n- {microwave: pi/2, phase: y}\n- wait: 0.5 tau\n"
        "- {microwave: 180 deg, phase: 0 deg}\n- wait: 300 ns\n- microwave: π/2"
    )
    own, named = qtwin.load(path), qtwin.load("nv-paper", sequence="Hahn echo", signal_frequency=1e6, t2=2e-6)
    assert_allclose(
        *(qtwin.budget(device).data.coalition_bias for device in (own, named)), rtol=1e-9, atol=1e-20
    )
    assert build([Layer(own.settings())]) == own


@pytest.mark.parametrize("excited_state", ["secular", "full"])
@pytest.mark.filterwarnings("ignore:.* plays no part")
def test_a_laser_pulse_between_long_waits_repolarises(excited_state):
    steps = [{"microwave": "pi"}, {"wait": 1e-3}, {"laser": 1e-5}, {"wait": 1e-3}]
    flipped, direct = (
        signal(sequence=s, excited_state=excited_state, frame="laboratory").population
        for s in (steps, steps[2:3] + steps[3:])
    )
    assert_allclose(flipped, direct, rtol=1e-5)
    assert 0.8 < direct < 0.99


def test_a_drift_of_the_timing_matches_the_tangent_of_a_static_field():
    base = qtwin.load(qtwin.load("nv-paper", drift={}), drift={"tau": "5 %", "rabi": "5 %"}, rabi=1e7)
    static, slow = (qtwin.budget(qtwin.load(base, signal_frequency=f)).data for f in (0, 1e-3))
    assert_allclose(slow.robustness_share, static.robustness_share, rtol=2e-2)
    assert_allclose(slow.robustness - 1, static.robustness - 1, rtol=1e-3)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"sequence": "ramsy"}, "Did you mean 'ramsey'"),
        ({"sequence": "cpmg-0"}, "1 to 1024"),
        ({"sequence": "xy8-200"}, "1 to 1024"),
        ({"sequence": "rabi"}, "finite Rabi"),
        ({"sequence": "cpmg-64", "rabi": 1e7}, "too short to hold 64"),
        ({"sequence": [{"wait": "1"}]}, "segment 1: '1' has no unit"),
        ({"sequence": [{"wait": "1 us"}, {"microwave": "90"}]}, "segment 2: needs a positive angle"),
        ({"sequence": [{"wait": "1 us", "phase": "x"}]}, "unknown setting"),
        ({"sequence": ["pi"]}, "one of microwave, wait and laser"),
        ({"sequence": [{"wait": 0}] * 3000}, "2,100"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(qtwin.InputError, match=message):
        qtwin.load(PERFECT, **settings)
