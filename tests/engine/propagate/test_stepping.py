"""The step loop, against exact constant pieces, closed forms and its own order."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from systems import PLUS, QUBIT, UP, Y, modulated_segment, random_model, random_trace

from qtwin_support import InputError
from qtwin_support.engine import Segment, evolve, expect, tangent, value, variable
from qtwin_support.engine.jet import parts_of
from qtwin_support.engine.modulation import Modulation, Trace


@pytest.mark.parametrize("seed", range(3))
def test_random_modulated_models_converge_on_constant_pieces(seed):
    def differences(steps):
        generator = np.random.default_rng(seed)
        model, segment = random_model(generator, 3, 0.6), modulated_segment(generator, steps)
        stepped, exact = (evolve(model, [1, 0, 0], s) for s in ([segment], list(segment.constant_pieces())))
        return np.array([np.abs(part).max() for part in parts_of(stepped - exact).values()])

    # Both are of second order, so what is left between them is the step alone: in the state and each tangent.
    assert_allclose(differences(64) / differences(128), 4, rtol=0.1)


def test_the_error_falls_as_the_square_of_the_step():
    tone = Modulation({"detuning": variable(0.7, "x")}, cycles=1.3, phase=0.4)
    segment = Segment(1.0, {"drive": 0.8, "decay": 0.5}, modulations=[tone])
    fine, *coarse = (evolve(QUBIT, [1, 0], [replace(segment, steps=n)]) for n in (4096, 32, 64))
    for part in (value, lambda x: tangent(x, "x")):
        errors = [np.abs(part(x - fine)).max() for x in coarse]
        assert_allclose(np.log2(errors[0] / errors[1]), 2, atol=0.05)


def test_commuting_noise_is_integrated_exactly_without_steps():
    trace = random_trace(np.random.default_rng(0), pairs=5)
    noise = Modulation({"detuning": variable(0.3, "x")}, noise=trace, start=0.25)
    (found,) = expect(QUBIT, PLUS, [Segment(0.5, {"dephasing": 1.0}, modulations=[noise], steps=1)], [Y])
    phase = 2 * np.pi * np.outer([1, -1], trace.table[24] - trace.table[8]).ravel() / 0.5
    assert_allclose(value(found), np.exp(-0.5) * np.sin(0.3 * phase), rtol=1e-12)
    assert_allclose(tangent(found, "x"), np.exp(-0.5) * np.cos(0.3 * phase) * phase, rtol=1e-12)


@pytest.mark.parametrize("turns", [0.01, 0.3, 5.2])
def test_a_kick_of_any_size_is_summed_to_rounding(turns):
    # An envelope times a tone is stepped, though it commutes with itself.
    drive = Modulation({"drive": variable(turns, "x")}, cycles=1e-9, envelope=np.array([0, 0.2, 1]))
    (found,) = expect(QUBIT, [1, 0], [Segment(1.0, {}, modulations=[drive], steps=1)], [UP])
    assert_allclose(
        [value(found), tangent(found, "x")],
        [np.sin(np.pi * turns) ** 2, np.pi * np.sin(2 * np.pi * turns)],
        rtol=1e-11,
    )


def test_cells_with_their_own_timing_match_each_alone():
    trace = random_trace(np.random.default_rng(1), pairs=150)

    def solve(duration, steps):
        noise = Modulation({"detuning": duration}, noise=trace, start=1 - duration)
        return expect(
            QUBIT, [1, 0], [Segment(duration, {"drive": 0.9}, modulations=[noise], steps=steps)], [UP]
        )[0]

    durations, steps = np.array([0.0, 0.2, 0.9]), np.array([1, 7, 40])
    assert_allclose(
        solve(durations[:, None], steps[:, None]),
        np.broadcast_arrays(*map(solve, durations, steps)),
        atol=1e-14,
    )


@pytest.mark.parametrize("count", [1, 32, 75])
def test_cells_without_noise_share_the_lanes_whatever_their_steps(count):
    generator = np.random.default_rng(count)
    steps, cycles = generator.integers(1, 12, count), generator.choice([0.0, 0.4, 1.3], count)
    drives, areas = generator.uniform(0, 2, (2, count))

    def solve(steps, cycles, drive, area):
        tone = Modulation({"detuning": variable(area, "x")}, cycles=cycles, phase=0.4)
        constant = {"drive": variable(drive, "drive", outer=True), "decay": 0.5}
        return evolve(QUBIT, [1, 0], [Segment(1.0, constant, modulations=[tone], steps=steps)])

    def strang(steps, cycles, drive, area):
        """The same splitting as constant segments, which never enter the step loop."""
        tone = Modulation({}, cycles=cycles, phase=0.4)
        edges = np.clip(np.arange(steps + 2) - 0.5, 0, steps) / steps
        step = Segment(1 / steps, {"drive": variable(drive, "drive", outer=True), "decay": 0.5})
        turns = [variable(area, "x") * tone.weight(*span, 1.0) for span in pairwise(edges)]
        return evolve(QUBIT, [1, 0], [s for x in turns for s in (step, Segment.kick({"detuning": x}))][1:])

    together = solve(steps, cycles, drives, areas)
    for k in {0, count // 2, int(steps.argmin()), int(steps.argmax()), count - 1}:
        for key, part in strang(steps[k], cycles[k], drives[k], areas[k]).parts.items():
            assert_allclose(together.parts[key][k], part, rtol=0, atol=1e-12)
    backwards = solve(steps[::-1], cycles[::-1], drives[::-1], areas[::-1])
    for key, part in together.parts.items():
        assert_allclose(backwards.parts[key][::-1], part, rtol=0, atol=1e-13)


def test_threads_do_not_change_a_bit(monkeypatch):
    monkeypatch.setattr("qtwin_support.engine.kernels.stepping._PRODUCTS_PER_THREAD", 1)
    segment = modulated_segment(np.random.default_rng(2), steps=8, pairs=150)
    model = random_model(np.random.default_rng(2), 3, 1.0)
    shared = value(evolve(model, [1, 0, 0], [segment]))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert np.array_equal(shared, value(evolve(model, [1, 0, 0], [segment])))


def test_a_kick_too_strong_to_resolve_is_refused():
    noise = Modulation({"detuning": 1e9}, noise=Trace(np.arange(4.0)[:, None], 0, 1.0))
    with pytest.raises(InputError, match="in one step"):
        evolve(QUBIT, [1, 0], [Segment(1.0, {"drive": 1.0}, modulations=[noise])])
