import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose

from qtwin_support import InputError
from qtwin_support.engine import Model, periodic_expect, steady_expect, tangent, value, variable
from qtwin_support.engine.periodic import PeriodicState

X, Z, UP = np.array([[0, 0.5], [0.5, 0]]), np.diag([-0.5, 0.5]), np.diag([0.0, 1.0])
LOWER = np.array([[0, 1.0], [0, 0]])
ATOM = Model({"x": X, "z": Z}, {"decay": LOWER, "dephasing": 2 * Z, "pump": LOWER.T})
RATES = {"x": 0.3, "z": 0.2, "decay": 1.5, "dephasing": 0.4}


def settled_by_qutip(hamiltonian, jumps, period, points=256):
    """The times of the last of many periods, and the excited population."""
    times = np.concatenate([[0], (np.ceil(30 / period) + np.arange(points) / points) * period])
    options = {"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**6, "max_step": period / 50}
    found = qutip.mesolve(
        hamiltonian, qutip.basis(2, 0), times, jumps, e_ops=[qutip.Qobj(UP)], options=options
    )
    return times[1:], found.expect[0][1:]


def driven(detuning):
    return [2 * np.pi * RATES["x"] * qutip.Qobj(X), [2 * np.pi * qutip.Qobj(Z), detuning]]


JUMPS = [np.sqrt(1.5) * qutip.Qobj(LOWER), np.sqrt(0.4) * qutip.Qobj(2 * Z)]


@pytest.mark.parametrize("points, frequency", [(16, 0.3), (25, 0.1)])
def test_a_swept_detuning_agrees_with_qutip(points, frequency):
    wave = np.cos(2 * np.pi * np.arange(points) / points)
    (found,) = periodic_expect(ATOM, RATES, [UP], frequency=frequency, amplitudes={"z": 0.25}, waveform=wave)
    hamiltonian = driven(lambda t: 0.2 + 0.25 * np.cos(2 * np.pi * frequency * t))
    expected = np.fft.fft(settled_by_qutip(hamiltonian, JUMPS, 1 / frequency)[1])[:3] / 256
    assert_allclose(found[:3], expected, rtol=1e-5, atol=0)


def test_a_modulated_rate_agrees_with_qutip():
    rates = RATES | {"pump": 1.0}
    (found,) = periodic_expect(ATOM, rates, [UP], frequency=0.4, amplitudes={"pump": 0.8})
    pump = [qutip.Qobj(LOWER.T), lambda t: np.sqrt(1 + 0.8 * np.cos(0.8 * np.pi * t))]
    expected = np.fft.fft(settled_by_qutip(driven(lambda t: 0.2), [*JUMPS, pump], 2.5)[1])[:3] / 256
    assert_allclose(found[:3], expected, rtol=1e-5, atol=0)


def test_at_no_frequency_the_state_follows_at_once():
    wave = np.repeat([1.0, -1.0], 4)
    (found,) = periodic_expect(ATOM, RATES, [UP], frequency=0.0, amplitudes={"z": [0.1, 0.4]}, waveform=wave)
    (each,) = steady_expect(ATOM, RATES | {"z": 0.2 + np.outer(wave, [0.1, 0.4])}, [UP])
    assert_allclose(found, np.fft.rfft(each, axis=0) / 8, rtol=1e-12, atol=1e-16)


def test_a_population_that_only_the_coherence_moves_is_not_eliminated():
    rates = {"x": 0.3, "dephasing": 0.4}
    (found,) = periodic_expect(ATOM, rates, [UP], frequency=0.3, amplitudes={"z": 0.25})
    assert_allclose(found, np.eye(9)[0] / 2, atol=1e-14)


def test_tangents_are_finite_differences():
    def first(z, decay, frequency):
        rates = RATES | {"z": z, "decay": decay}
        return periodic_expect(ATOM, rates, [UP], frequency=frequency, amplitudes={"z": 0.25})[0][1]

    found = first(variable(0.2, "z"), variable(1.5, "decay", outer=True), variable(0.3, "f", outer=True))
    h = 1e-6
    assert_allclose(
        value(tangent(found, "z")), (first(0.2 + h, 1.5, 0.3) - first(0.2 - h, 1.5, 0.3)) / (2 * h), rtol=1e-7
    )
    for name, step in {"decay": (h, 0), "f": (0, h)}.items():
        low, high = (first(variable(0.2, "z"), 1.5 + s * step[0], 0.3 + s * step[1]) for s in (-1, 1))
        assert_allclose(
            tangent(tangent(found, "z"), name, outer=True), tangent(high - low, "z") / (2 * h), rtol=1e-6
        )


def test_a_weak_tone_makes_the_sidebands_that_qutip_finds():
    cycle = PeriodicState(ATOM, RATES, [UP], 0.4, {"z": 0.25})
    hamiltonian = driven(lambda t: 0.2 + 0.25 * np.cos(0.8 * np.pi * t) + 1e-4 * np.cos(0.2 * np.pi * t))
    spectrum = np.fft.fft(settled_by_qutip(hamiltonian, JUMPS, 10.0)[1]) / 256
    assert_allclose(cycle.response({"z": 1.0})(0.1), spectrum[[1 - 4, 1 + 4]] / 0.5e-4, rtol=1e-3, atol=0)


@pytest.mark.parametrize("points", [4, 5, 6])
def test_the_response_to_a_constant_is_the_tangent_however_few_the_times(points):
    wave = np.cos(2 * np.pi * np.arange(points) / points)
    cycle = PeriodicState(ATOM, RATES | {"z": variable(0.2, "z")}, [UP], 0.4, {"z": 2.0}, wave)
    slope = tangent(cycle.harmonics()[0][1], "z")
    assert_allclose(cycle.response({"z": 1.0})(0.0), [np.conj(slope), slope], rtol=1e-9, atol=0)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"frequency": -1.0}, "frequency"),
        ({"frequency": np.nan}, "frequency"),
        ({"waveform": [1, -1]}, "waveform"),
        ({"amplitudes": {"y": 1.0}}, "'y'"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        periodic_expect(ATOM, RATES, [UP], **{"frequency": 1.0, "amplitudes": {"z": 0.1}} | options)


def test_a_conserved_population_is_refused():
    with pytest.raises(InputError, match="not unique"):
        periodic_expect(ATOM, {"dephasing": 1.0}, [UP], frequency=1.0, amplitudes={"z": 0.1})
