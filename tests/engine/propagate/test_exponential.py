import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, expm_frechet

from qtwin_support.engine import tangent, value, variable
from qtwin_support.engine.kernels.exponential_layout import sectors
from qtwin_support.engine.propagate.exponential import COMPILE_FROM, propagated, propagator, turn_of
from qtwin_support.engine.propagate.reduction import SMALL_BLOCK, Block


def chain(size, pairs, seed):
    """Two terms of random rates, unchanged by exchanging `pairs` of levels. The last level only counts."""
    generator = np.random.default_rng(seed)
    rates = generator.random((2, size, size))
    order = generator.permutation(size - 1)
    partner = np.arange(size)
    partner[order[: 2 * pairs]] = order[: 2 * pairs][::-1]
    rates = rates + rates[:, partner[:, None], partner]
    rates = np.round(rates * 2**20) / 2**20
    rates[:, :, -1] = 0
    return rates - np.eye(size) * rates[:, :-1].sum(axis=1)[:, None]


@pytest.mark.parametrize("pairs", [0, 1, 3])
def test_a_symmetry_is_found_from_the_operators(pairs):
    found = sectors(generators := chain(8, pairs, seed=pairs))
    assert [len(sector.enter) for sector in found] == ([8 - pairs, pairs] if pairs else [8])
    whole = sum(sector.leave @ expm(sector.generators[0]) @ sector.enter for sector in found)
    assert_allclose(whole, expm(generators[0]), atol=1e-13)


def test_one_element_of_one_term_breaks_a_symmetry():
    generators = chain(8, 3, seed=0)
    generators[1, :-1, :-1] += np.diag(np.arange(7)) * 1e-13
    assert len(sectors(generators)) == 1


@pytest.mark.parametrize("cells", [3, COMPILE_FROM + 5])
@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("size", range(2, SMALL_BLOCK + 2))
def test_every_size_matches_scipy(size, symmetric, cells):
    generators = chain(size, (size - 1) // 2 * symmetric, seed=size)
    inputs, outputs = np.arange(size)[::2], np.arange(size)[1:]
    block = Block(np.arange(size), ("a", "b"), generators, inputs, outputs)
    rates = np.random.default_rng(0).permutation(np.geomspace(1e-3, 1e2, cells))
    found = propagator(block, [variable(rates, "a"), 0.01])
    for k in (0, 1, -1):
        exact = expm_frechet(rates[k] * generators[0] + 0.01 * generators[1], generators[0])
        for ours, theirs in zip((value(found), tangent(found, "a")), exact, strict=True):
            assert_allclose(ours[..., k], theirs[np.ix_(outputs, inputs)], rtol=1e-11, atol=1e-12)


def test_a_cell_does_not_depend_on_its_neighbours():
    block = Block(np.arange(7), ("a", "b"), chain(7, 2, seed=1), np.arange(7), np.arange(7))
    rates = np.geomspace(1e-6, 1e9, COMPILE_FROM)
    order = np.random.default_rng(0).permutation(len(rates))
    assert np.array_equal(propagator(block, [rates, 1.0])[..., order], propagator(block, [rates[order], 1.0]))


def test_acting_on_a_state_is_the_product_with_the_propagator():
    block = Block(np.arange(7), ("a", "b"), chain(7, 2, seed=2), np.array([0, 3, 4]), np.arange(1, 7))
    rates, other = np.geomspace(1e-2, 1e2, 2 * COMPILE_FROM + 2).reshape(2, -1), np.array([[0.3], [0.5]])
    weights = [variable(rates, "a", outer=True), 0.1]
    state = [variable(other, "x") ** 2, 0.25, variable(rates[0], "a", outer=True) * variable(0.5, "x")]
    matrix = propagator(block, weights)
    expected, found = sum(matrix[:, j] * x for j, x in enumerate(state)), propagated(block, weights, state)
    assert found.parts.keys() == expected.parts.keys()
    for key, part in expected.parts.items():
        assert_allclose(found.parts[key], part, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize(
    "generator, closed",
    [
        (np.pi * np.array([[0, 0, 2], [0, 0, -2], [-1, 1, 0]]), True),
        (np.array([[0, 0, 0], [3, 0, 0], [1, 2, 0]]), True),
        (np.array([[-1, 1, 0], [1, -1, 0], [0, 0, 0]]), False),
        (np.array([[0, 0, 2], [0, 0, -2], [-1, 1, -1e-12]]), False),
    ],
    ids=["a pulse", "a counter", "a decay", "a faintly damped pulse"],
)
def test_one_term_takes_a_closed_form_only_if_it_turns(generator, closed):
    block = Block(np.arange(3), ("a",), generator[None] * 1.0, np.array([0, 2]), np.arange(3))
    assert (turn_of(block) is not None) == closed
    weights = np.array([0.0, 1e-9, 0.3, 7.0])
    found = propagator(block, [variable(weights, "a")])
    for k, weight in enumerate(weights):
        exact = expm_frechet(weight * generator, generator)
        for ours, theirs in zip((value(found), tangent(found, "a")), exact, strict=True):
            assert_allclose(ours[..., k], theirs[:, [0, 2]], rtol=1e-12, atol=1e-13)
