"""Small systems that know their exact answer. Every solver is run against all of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qtwin_support.engine import Model, Segment, variable
from qtwin_support.engine.modulation import Modulation, Trace

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
UP = np.diag([0, 1])
QUBIT = Model({"detuning": Z / 2, "drive": X / 2}, {"decay": [[0, 1], [0, 0]], "dephasing": Z / np.sqrt(2)})
PLUS = np.array([1, 1]) / np.sqrt(2)


class System(NamedTuple):
    initial: np.ndarray
    segments: Callable
    observable: np.ndarray
    at: float
    expectation: float
    slope: float

    def varied(self):
        return self.segments(variable(self.at, "x"))


def precession(detuning):
    phase, envelope = 2 * np.pi * detuning * 1e-6, np.exp(-0.5)
    return System(
        PLUS,
        lambda x: [Segment(1e-6, {"detuning": x, "dephasing": 5e5})],
        Y,
        detuning,
        envelope * np.sin(phase),
        envelope * np.cos(phase) * 2e-6 * np.pi,
    )


def decay(rate):
    survival = np.exp(-rate * 2e-3)
    return System(
        np.array([0, 1]), lambda x: [Segment(2e-3, {"decay": x})], UP, rate, survival, -2e-3 * survival
    )


SYSTEMS = {
    "precession": precession(1.3e5),
    "zero detuning, where only the tangent moves": precession(0.0),
    "decay": decay(700.0),
    "a rate of zero": decay(0.0),
    "Rabi, in its duration": System(
        np.array([1, 0]),
        lambda x: [Segment(x, {"drive": 3e6, "detuning": 4e6})],
        UP,
        0.13e-6,
        0.36 * np.sin(0.65 * np.pi) ** 2,
        0.36 * 5e6 * np.pi * np.sin(1.3 * np.pi),
    ),
    "a 20 ns pulse between two waits of 1 ms": System(
        np.array([1, 0]),
        lambda x: [
            Segment(1e-3, {}),
            Segment(20e-9, {"drive": x}),
            Segment(0.0, {"decay": 1.0}),
            Segment(1e-3, {}),
        ],
        UP,
        20e6,
        np.sin(0.4 * np.pi) ** 2,
        20e-9 * np.pi * np.sin(0.8 * np.pi),
    ),
}


def random_model(generator, levels, density):
    """Sparse random operators, so that the reduction has something to find."""

    def matrix():
        values = generator.normal(size=(levels, levels)) + 1j * generator.normal(size=(levels, levels))
        return values * (generator.random((levels, levels)) < density) / 2

    hamiltonians = {f"h{k}": (m := matrix()) + m.conj().T for k in range(2)}
    return Model({name: h / 6 for name, h in hamiltonians.items()}, {f"j{k}": matrix() for k in range(2)})


def random_trace(generator, pairs):
    """White noise of unit size on 32 steps from 0 to 1, with two rows to spare."""
    return Trace(np.cumsum(generator.normal(size=(35, pairs)), axis=0) / 32, 0, 1 / 32)


def modulated_segment(generator, steps, pairs=2):
    """For a `random_model`: a tone, shaped noise and a noisy rate, with mixed tangents, on two cells."""
    trace, field = random_trace(generator, pairs), variable(np.array([[0.2], [0.5]]), "b")
    modulations = [
        Modulation({"h0": field}, cycles=0.8, phase=0.3),
        Modulation({"h1": 0.3}, envelope=np.linspace(0, 1, 4097) ** 2, noise=trace),
        Modulation({"j1": 0.05}, noise=trace),
    ]
    coefficients = {"h1": 0.5, "j0": variable(0.3, "r", outer=True), "j1": 0.2}
    return Segment(1.0, coefficients, modulations=modulations, steps=steps)


def qutip_liouvillian(model, coefficients):
    import qutip

    total = qutip.liouvillian(qutip.qzero(model.levels))
    for name, c in coefficients.items():
        if name in model.hamiltonians:
            total += c * qutip.liouvillian(qutip.Qobj(2 * np.pi * model.hamiltonians[name]))
        else:
            for jump in model.jumps[name]:
                total += c * qutip.lindblad_dissipator(qutip.Qobj(jump))
    return total
