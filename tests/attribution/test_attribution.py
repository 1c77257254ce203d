import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from qtwin_support import InputError
from qtwin_support.attribution import leave_one_out, linear_robustness, pair_interactions, shapley_values


def members(players):
    return np.array(list(itertools.product((0, 1), repeat=players)))


@pytest.mark.parametrize("players", [2, 3, 4, 7])
def test_values_and_interactions_match_shapiq(players):
    import shapiq

    game = np.random.default_rng(players).normal(size=2**players)
    exact = shapiq.ExactComputer(
        game=lambda on: game[np.atleast_2d(on) @ 2 ** np.arange(players)[::-1]], n_players=players
    )
    values, pairs = exact("SV", 1), exact("SII", 2)
    assert_allclose(shapley_values(game), [values[(j,)] for j in range(players)], rtol=1e-10)
    for pair in itertools.combinations(range(players), 2):
        assert_allclose(pair_interactions(game)[pair], pairs[pair], rtol=1e-10)


def test_a_game_that_needs_three_of_four_players():
    assert_allclose(shapley_values(members(4)[:, :3].all(axis=1)), [1 / 3, 1 / 3, 1 / 3, 0], rtol=1e-15)


@given(st.integers(0, 2**32), st.integers(0, 8))
def test_shares_add_up_in_every_cell(seed, players):
    game = np.random.default_rng(seed).normal(size=(2**players, 2, 3))
    assert_allclose(shapley_values(game).sum(axis=0), game[-1] - game[0], atol=1e-13)


def test_leave_one_out_is_exact_only_without_interaction():
    additive = members(3) @ [1.0, -2.0, 4.0]
    effects, residual = leave_one_out(additive)
    assert (list(effects), residual) == ([1, -2, 4], 0)
    assert leave_one_out(additive + 5 * members(3)[:, :2].all(axis=1))[1] == -5


def test_an_infinite_player_leaves_the_others_finite():
    assert list(shapley_values([1, 3, np.inf, np.inf])) == [np.inf, 1]


def test_a_game_of_the_wrong_length_is_refused():
    with pytest.raises(InputError, match="2\\^M"):
        shapley_values([0, 1, 2])


def test_correlated_shares_are_the_shapley_values_of_the_variance():
    g, correlation = np.array([0.3, -0.2, 0.1]), np.array([[1, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 1]])
    game = np.einsum("ci,ij,cj->c", members(3) * g, correlation, members(3) * g)
    found = linear_robustness(g, correlation)
    assert_allclose(found.total**2, 1 + game[-1], rtol=1e-14)
    assert_allclose(found.shares, shapley_values(game) / game[-1], rtol=1e-13)
    assert_allclose(found.without**2, 1 + game[[3, 5, 6]], rtol=1e-14)


@pytest.mark.parametrize("responses, correlation", [([0, 0], None), ([0.1, -0.1], np.ones((2, 2)))])
def test_no_spread_has_no_shares(responses, correlation):
    found = linear_robustness(responses, correlation)
    assert (found.total, list(found.shares)) == (1, [0, 0])
