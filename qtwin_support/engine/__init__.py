"""Lindblad and tangent solves for any open system. The engine knows no sensor."""

from qtwin_support.engine.fisher import (
    binomial_fisher,
    cramer_rao,
    fisher_matrix,
    joint_cramer_rao,
    poisson_fisher,
    quantum_fisher,
    quantum_fisher_matrix,
)
from qtwin_support.engine.jet import tangent, value, variable
from qtwin_support.engine.model import Model
from qtwin_support.engine.periodic import periodic_expect
from qtwin_support.engine.reference import integrate
from qtwin_support.engine.response import frequency_response, sensitivity_function, steady_response
from qtwin_support.engine.segments import Segment, until
from qtwin_support.engine.solve import evolve, expect
from qtwin_support.engine.steady import steady_expect, steady_state

__all__ = [
    "Model",
    "Segment",
    "binomial_fisher",
    "cramer_rao",
    "evolve",
    "expect",
    "fisher_matrix",
    "frequency_response",
    "integrate",
    "joint_cramer_rao",
    "periodic_expect",
    "poisson_fisher",
    "quantum_fisher",
    "quantum_fisher_matrix",
    "sensitivity_function",
    "steady_expect",
    "steady_response",
    "steady_state",
    "tangent",
    "until",
    "value",
    "variable",
]
