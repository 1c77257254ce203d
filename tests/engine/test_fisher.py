import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from systems import PLUS, QUBIT

from qtwin_support import PhysicsWarning, engine
from qtwin_support.engine import Segment, evolve, tangent, value, variable
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO as GAMMA
from qtwin_support.sensors.nv.operators import ten_level_model


def summed_information(probabilities, h=1e-6):
    return np.sum(((probabilities(h) - probabilities(-h)) / (2 * h)) ** 2 / probabilities(0))


def test_counting_statistics_match_a_sum_over_outcomes():
    counts = np.arange(41)
    poisson = summed_information(lambda x: stats.poisson.pmf(counts, 6 + 2 * x))
    binomial = summed_information(lambda x: stats.binom.pmf(counts, 40, 0.3 + 0.2 * x))
    assert_allclose(
        [engine.poisson_fisher(6.0, 2.0), engine.binomial_fisher(0.3, 0.2, 40)],
        [poisson, binomial],
        rtol=1e-8,
    )


def test_a_reading_that_never_changes_holds_no_information():
    assert engine.poisson_fisher(0.0, 0.0) == engine.binomial_fisher(1.0, 0.0) == 0
    assert engine.cramer_rao(0.0) == np.inf


@pytest.mark.parametrize("mixing", [0, 1e-12])
def test_quantum_fisher_of_a_pure_state_in_ten_levels(mixing):
    start = (np.eye(10)[1] + np.eye(10)[2]) / np.sqrt(2)
    rho = evolve(ten_level_model("secular"), start, [Segment(1e-6, {"minus": -GAMMA * variable(3e-6, "b")})])
    rho = (1 - mixing) * rho + mixing * np.eye(10) / 10
    assert_allclose(
        engine.quantum_fisher(value(rho), tangent(rho, "b")), (2e-6 * np.pi * GAMMA) ** 2, rtol=1e-10
    )


def test_quantum_fisher_matrix_of_phase_and_dephasing():
    rho = evolve(
        QUBIT, PLUS, [Segment(1.0, {"detuning": variable(0.1, "f"), "dephasing": variable(0.4, "g")})]
    )
    found = engine.quantum_fisher_matrix(value(rho), [tangent(rho, "f"), tangent(rho, "g")])
    length = np.exp(-0.8)
    assert_allclose(found, np.diag([4 * np.pi**2 * length, length / (1 - length)]), atol=1e-13)


@pytest.mark.parametrize("kelvin", [1.0, 1e-9, 1e9])
def test_field_and_temperature_need_two_transitions(kelvin):
    field, temperature = np.array([-28e9, 28e9]), np.array([-79e3, -79e3]) * kelvin
    with pytest.warns(PhysicsWarning, match="not identifiable from these readings: field, temperature"):
        one = engine.joint_cramer_rao(
            engine.fisher_matrix([4.0], [field[:1], temperature[:1]]), ["field", "temperature"]
        )
    assert one == {"field": np.inf, "temperature": np.inf}
    two = engine.joint_cramer_rao(
        engine.fisher_matrix([4.0, 4.0], [field, temperature]), ["field", "temperature"]
    )
    assert_allclose(list(two.values()), np.sqrt(2) / np.array([28e9, 79e3 * kelvin]), rtol=1e-12)


def test_the_biased_bound_is_met_by_a_shrunken_mean():
    # The estimator 0.8 x of a unit normal with mean 2 has bias -0.4 and variance 0.64.
    assert_allclose(engine.cramer_rao(1.0, bias=-0.4, bias_slope=-0.2), np.sqrt(0.16 + 0.64), rtol=1e-15)
