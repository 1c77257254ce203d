"""The tuned path and the reference integrators, against closed forms, each other and QuTiP."""

from functools import partial

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm_frechet
from systems import PLUS, QUBIT, SYSTEMS, UP, X, qutip_liouvillian, random_model

from qtwin_support import InputError
from qtwin_support.engine import (
    Model,
    Segment,
    evolve,
    expect,
    integrate,
    steady_expect,
    steady_state,
    tangent,
    until,
    value,
    variable,
)
from qtwin_support.engine.propagate.exponential import COMPILE_FROM

SOLVERS = {
    "exact": (evolve, 1e-13),
    "rk4": (partial(integrate, method="rk4"), 1e-8),
    "strang": (partial(integrate, method="strang"), 1e-4),
    "adaptive": (partial(integrate, method="adaptive"), 1e-8),
}
SEEDS = st.integers(0, 2**32)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)
def test_closed_forms(system, solver):
    solve, tolerance = SOLVERS[solver]
    found = np.real(np.trace(system.observable @ solve(QUBIT, system.initial, system.varied())))
    assert_allclose(value(found), system.expectation, rtol=tolerance)
    assert_allclose(tangent(found, "x"), system.slope, rtol=tolerance)


@pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)
def test_closed_forms_in_the_compiled_kernel(system):
    segments = system.segments(variable(np.full(COMPILE_FROM + 3, system.at), "x"))
    (found,) = expect(QUBIT, system.initial, segments, [system.observable])
    assert_allclose(value(found), system.expectation, rtol=1e-13)
    assert_allclose(tangent(found, "x"), system.slope, rtol=1e-13)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("start, pulse, end", [([1, 0], {"drive": 25e6}, 1), ([0, 1], {"decay": 1.5e9}, 0)])
def test_a_short_pulse_is_not_stepped_over(solver, start, pulse, end):
    wait = Segment(1e-3, {"detuning": 0.0})
    rho = SOLVERS[solver][0](QUBIT, start, [wait, Segment(20e-9, pulse), wait])
    assert_allclose(rho[end, end].real, 1, rtol=1e-8)


@pytest.mark.parametrize("method, order", [("rk4", 4), ("strang", 2)])
def test_order_of_convergence(method, order):
    segments = [Segment(1.0, {"drive": 0.8, "detuning": variable(0.5, "x"), "decay": 0.9})]
    exact = evolve(QUBIT, PLUS, segments)
    coarse, fine = (integrate(QUBIT, PLUS, segments, method, step=1 / n) - exact for n in (40, 80))
    for part in (value, partial(tangent, name="x")):
        assert_allclose(np.log2(np.abs(part(coarse)).max() / np.abs(part(fine)).max()), order, atol=0.1)


def test_the_adaptive_error_follows_its_tolerance():
    segments = [Segment(1.0, {"drive": 0.8, "detuning": 0.5, "decay": 0.9})]
    exact = evolve(QUBIT, PLUS, segments)
    loose, tight = (
        np.abs(integrate(QUBIT, PLUS, segments, "adaptive", tolerance=t) - exact).max() for t in (1e-5, 1e-10)
    )
    assert tight < 1e-9 < loose < 1e-4


@given(SEEDS, st.integers(2, 5), st.sampled_from([0.15, 0.3, 1.0]))
def test_random_models_match_qutip(seed, levels, density):
    generator = np.random.default_rng(seed)
    model = random_model(generator, levels, density)
    stages = [
        {name: generator.random() for name in model.names if generator.random() < 0.7} for _ in range(3)
    ]
    start, observable = np.eye(levels)[0], random_model(generator, levels, density).hamiltonians["h0"]
    varied = {"h0": variable(0.0, "h0"), "j1": variable(0.0, "j1")}
    segments = [
        Segment(0.8, stage | {name: x + stage.get(name, 0) for name, x in varied.items()}) for stage in stages
    ]
    rho = evolve(model, start, segments)
    (mean,) = expect(model, start, segments, [observable])

    for name in varied:
        state, slope = np.outer(start, start).ravel(), np.zeros(levels**2)
        for stage in stages:
            generators = (0.8 * qutip_liouvillian(model, c).full() for c in (stage, {name: 1}))
            forward, derivative = expm_frechet(*generators)
            state, slope = forward @ state, forward @ slope + derivative @ state
        state, slope = (x.reshape(levels, levels).T for x in (state, slope))
        assert_allclose(value(rho), state, atol=1e-13)
        assert_allclose(tangent(rho, name), slope, atol=1e-12)
        assert_allclose(
            [value(mean), tangent(mean, name)],
            [np.trace(observable @ x).real for x in (state, slope)],
            atol=1e-12,
        )


@given(SEEDS, st.sampled_from(["rk4", "adaptive"]))
def test_mixed_derivatives_match_the_dense_integrators(seed, method):
    generator = np.random.default_rng(seed)
    model = random_model(generator, 3, 0.5)
    coefficients = {"h0": variable(0.4, "b"), "h1": 0.3, "j0": variable(0.2, "r", outer=True), "j1": 0.1}
    segments = [Segment(variable(0.4, "t", outer=True), coefficients)]
    fast, dense = evolve(model, [1, 0, 0], segments), integrate(model, [1, 0, 0], segments, method)
    for name in "rt":
        assert_allclose(*(tangent(tangent(x, "b"), name, outer=True) for x in (fast, dense)), atol=1e-7)


@given(SEEDS, st.sampled_from([0.3, 1.0]))
def test_the_compiled_kernel_matches_one_system_at_a_time(seed, density):
    generator = np.random.default_rng(seed)
    model, rates = random_model(generator, 3, density), np.geomspace(1e-3, 1e3, COMPILE_FROM + 1)

    def solve(rate):
        coefficients = {"h0": variable(1.0, "b"), "j0": variable(rate, "r", outer=True), "j1": 0.1}
        rho = evolve(model, [1, 0, 0], [Segment(1.0, coefficients)])
        return np.array([value(rho), tangent(tangent(rho, "b"), "r", outer=True)])

    together = np.broadcast_to(solve(rates).reshape(2, -1, 3, 3), (2, len(rates), 3, 3))
    for k in (0, 100, -1):
        assert_allclose(together[:, k], solve(rates[k]), atol=1e-11)


def test_a_driven_decay_matches_mesolve():
    coefficients, times = {"drive": 0.8, "detuning": 0.5, "decay": 0.9}, np.linspace(0, 3, 7)
    options = {"rtol": 1e-11, "atol": 1e-13}
    peer = qutip.mesolve(
        qutip_liouvillian(QUBIT, coefficients),
        qutip.fock_dm(2, 0),
        times,
        e_ops=[qutip.Qobj(UP)],
        options=options,
    )
    assert_allclose(expect(QUBIT, [1, 0], [Segment(times, coefficients)], [UP])[0], peer.expect[0], rtol=1e-8)


@pytest.mark.parametrize("count", [2, 200, 301])
def test_the_saved_times_do_not_change_the_end(count):
    detuning = variable(1e5, "x")
    segments = [
        Segment.kick({"drive": 0.25}),
        Segment(1e-6, {"detuning": detuning, "decay": 1e5}),
        Segment(0.0, {"drive": 1e9}),
        Segment(2e-6, {"drive": 3e5, "detuning": detuning}),
    ]
    (whole,) = expect(QUBIT, [1, 0], segments, [UP])
    (trace,) = expect(QUBIT, [1, 0], until(segments, np.linspace(0, 3e-6, count)), [UP])
    assert_allclose([value(trace)[0], value(trace)[-1]], [0.5, value(whole)], rtol=1e-12)
    assert_allclose(tangent(trace, "x")[-1], tangent(whole, "x"), rtol=1e-12)


def test_a_counter_integrates_only_while_it_is_on():
    model = Model(jumps={"decay": [[0, 1], [0, 0]]}, counters={"photons": UP})
    rate = variable(2.0, "rate")
    segments = [
        Segment(0.5, {"decay": rate}),
        Segment(1.0, {"decay": rate, "photons": rate}),
        Segment(1.0, {"decay": rate}),
    ]
    (photons,) = expect(model, [0, 1], segments, ["photons"])
    assert_allclose(value(photons), np.exp(-1) - np.exp(-3), rtol=1e-14)
    assert_allclose(tangent(photons, "rate"), 1.5 * np.exp(-3) - 0.5 * np.exp(-1), rtol=1e-14)


def test_a_result_has_only_the_axes_that_it_depends_on():
    segment = Segment(1.0, {"decay": np.ones((3, 1)), "detuning": np.ones(5)})
    population, coherence = expect(QUBIT, PLUS, [segment], [UP, X])
    assert (population.shape, coherence.shape) == ((3, 1), (3, 5))


def test_initial_states_are_a_batch_axis():
    (found,) = expect(
        QUBIT, np.array([np.eye(2) / 2, UP])[:, None], [Segment(np.arange(3.0), {"decay": 1.0})], [UP]
    )
    assert_allclose(found, np.outer([0.5, 1], np.exp(-np.arange(3.0))), rtol=1e-14)


def test_the_steady_state_of_resonance_fluorescence():
    drive = variable(np.array([0.1, 2.0]), "drive")
    (excited,) = steady_expect(
        QUBIT, {"drive": drive, "detuning": variable(0.3, "d", outer=True), "decay": 1.5}, [UP]
    )
    omega, delta = 2 * np.pi * drive, 2 * np.pi * variable(0.3, "d", outer=True)
    exact = omega**2 / (4 * delta**2 + 2 * omega**2 + 1.5**2)
    for key, part in exact.parts.items():
        assert_allclose(excited.parts[key], part, rtol=1e-12)


@given(SEEDS)
def test_random_steady_states_match_qutip(seed):
    model = random_model(np.random.default_rng(seed), 4, 1.0)
    coefficients = dict.fromkeys(model.names, 0.7)
    peer = qutip.steadystate(qutip_liouvillian(model, coefficients))
    assert_allclose(steady_state(model, coefficients), peer.full(), atol=1e-10)


@pytest.mark.parametrize(
    "attempt, message",
    [
        (lambda: Model({"h": [[0, 1], [0, 0]]}), "Hermitian"),
        (lambda: Model({"h": X}, {"j": np.eye(3)}), "one size"),
        (lambda: Model({"h": X}, {"h": X}), "name of its own"),
        (lambda: Model({"h": np.eye(41)}), "40 levels"),
        (lambda: evolve(QUBIT, [1, 1], []), "trace 1"),
        (lambda: evolve(QUBIT, [1, 0, 0], []), "2 levels"),
        (lambda: evolve(QUBIT, PLUS, [Segment(1.0, {"decai": 1.0})]), "Did you mean 'decay'"),
        (lambda: evolve(QUBIT, PLUS, [Segment(1.0, {"decay": np.inf})]), "finite"),
        (lambda: evolve(QUBIT, PLUS, [Segment(-1.0, {})]), "negative"),
        (lambda: expect(QUBIT, PLUS, [], [np.eye(3)]), "2 levels"),
        (lambda: steady_expect(QUBIT, {"detuning": 1.0}, [UP]), "not unique"),
        (
            lambda: integrate(QUBIT, PLUS, [Segment(1.0, {"decay": 1e14, "drive": 1.0})]),
            "'decay' is too fast",
        ),
        (lambda: integrate(QUBIT, PLUS, [Segment(1.0, {"decay": 1e3})], step=0.1), "'decay' is too fast"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
