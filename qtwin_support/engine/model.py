"""An open system: constant operators, to be weighted by batched real coefficients."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, parts_of
from qtwin_support.engine.physical import warn_of_negative_probabilities
from qtwin_support.engine.propagate.basis import basis_matrices, expectation_row, to_coordinates
from qtwin_support.errors import InputError, unknown_name
from qtwin_support.units import carried_unit

MAX_LEVELS = 40

_SOLVED: ContextVar[set["Model"] | None] = ContextVar("solved", default=None)


class Model:
    r"""The named operators of a master equation.

    .. math:: \dot\rho = -2\pi i \sum_k c_k [H_k, \rho] + \sum_k c_k \sum_j \mathcal{D}[L_{kj}]\rho,
              \qquad \dot n_k = c_k \operatorname{Tr}(N_k \rho)

    A `Segment` gives each name its coefficient: in Hz for a Hamiltonian, and in 1/s for a jump or a
    counter. Rates are never put inside operators, so a tangent in a rate is regular at zero.
    A negative rate brings a warning, unless other jumps make up for it in the Kossakowski matrix.

    Here and in the solvers, an operator or a state may be an array, a SciPy sparse matrix or a QuTiP `Qobj`.

    Args:
        hamiltonians: Hermitian (d, d) matrices.
        jumps: (d, d) matrices, or lists of them that share one rate.
        counters: Hermitian (d, d) matrices whose expectation is integrated over time.

    >>> Model({"detuning": np.diag([0, 1])}, {"decay": [[0, 1], [0, 0]]}).levels
    2
    """

    def __init__(
        self,
        hamiltonians: Mapping[str, Any] | None = None,
        jumps: Mapping[str, Any] | None = None,
        counters: Mapping[str, Any] | None = None,
    ) -> None:
        if not all(isinstance(group, Mapping | None) for group in (hamiltonians, jumps, counters)):
            raise InputError("each operator of a model needs a name, as in Model({'drive': H}, {'loss': L}).")
        self.hamiltonians = {name: hermitian(name, h) for name, h in (hamiltonians or {}).items()}
        self.counters = {name: hermitian(name, n) for name, n in (counters or {}).items()}
        self.jumps = {name: _jump_stack(name, jump) for name, jump in (jumps or {}).items()}
        groups = (self.hamiltonians, self.jumps, self.counters)
        self.names = tuple(name for group in groups for name in group)
        sizes = {operator.shape[-1]: name for group in groups for name, operator in group.items()}
        if len(set(self.names)) < len(self.names):
            raise InputError("each Hamiltonian, jump and counter needs a name of its own.")
        if len(sizes) != 1:
            found = " and ".join(f"'{name}' has {size} levels" for size, name in sizes.items())
            raise InputError(f"a model needs operators of one size, but {found or 'has none'}.")
        (self.levels,) = sizes
        if self.levels > MAX_LEVELS:
            raise InputError(f"a model may have {MAX_LEVELS} levels, but this one has {self.levels}.")

    @property
    def size(self) -> int:
        """The number of real unknowns: the coordinates of the state, then the counters."""
        return self.levels**2 + len(self.counters)

    def _act(self, name: str, rho: np.ndarray) -> np.ndarray:
        """What one term, at a coefficient of 1, adds to the rate of change of `rho`."""
        if name in self.hamiltonians:
            h = self.hamiltonians[name]
            return -2j * np.pi * (h @ rho - rho @ h)
        jumps = self.jumps[name]
        loss = np.einsum("kji,kjl->il", jumps.conj(), jumps) / 2
        return sum(jump @ rho @ jump.conj().T for jump in jumps) - loss @ rho - rho @ loss

    @cached_property
    def generators(self) -> dict[str, np.ndarray]:
        """Each term as a real (size, size) matrix."""
        state = self.levels**2
        matrices = {name: np.zeros((self.size, self.size)) for name in self.names}
        for name in (*self.hamiltonians, *self.jumps):
            matrices[name][:state, :state] = to_coordinates(self._act(name, basis_matrices(self.levels))).T
        for row, (name, counter) in enumerate(self.counters.items(), start=state):
            matrices[name][row, :state] = expectation_row(counter)
        return matrices

    def check_coefficients(self, coefficients: Mapping[str, Batched]) -> None:
        if (solved := _SOLVED.get()) is not None:
            solved.add(self)
        for name, coefficient in coefficients.items():
            if name not in self.names:
                raise unknown_name("term", name, self.names)
            if not _is_real_and_finite(coefficient):
                raise InputError(f"the coefficient of '{name}' must be real and finite.")

    def check_state(self, rho: Any) -> np.ndarray:
        """`rho` as a density matrix. A state vector is turned into one."""
        try:
            rho = np.asarray(dense(rho), dtype=complex)
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(
                "the state must be a vector or a matrix of constant numbers. To make it depend on a "
                "parameter, prepare it with a segment, or weight the outcomes of two states."
            ) from None
        if rho.ndim == 1 or rho.shape == (self.levels, 1):
            rho = np.outer(rho, rho.conj())
        if rho.shape[-2:] != (self.levels, self.levels):
            raise InputError(f"the state must have {self.levels} levels, but has shape {rho.shape}.")
        trace = np.trace(rho, axis1=-2, axis2=-1)
        if not (_close(rho, rho.conj().swapaxes(-1, -2)) and _close(trace, 1.0)):
            raise InputError("the state must be Hermitian with trace 1. Normalise it.")
        warn_of_negative_probabilities(rho)
        return rho


def _is_real_and_finite(x: Batched) -> bool:
    if isinstance(x, float):
        return math.isfinite(x)
    return all(
        math.isfinite(part) if isinstance(part, float) else np.isrealobj(part) and np.isfinite(part).all()
        for part in parts_of(x).values()
    )


def _close(a: Any, b: Any) -> bool:
    return np.array_equal(a, b) or np.allclose(a, b)


@contextmanager
def noting_models() -> Iterator[set[Model]]:
    """The models that are solved inside the block."""
    solved: set[Model] = set()
    token = _SOLVED.set(solved)
    try:
        yield solved
    finally:
        _SOLVED.reset(token)


def hermitian(name: str, operator: Any) -> np.ndarray:
    """`operator` as a checked Hermitian matrix."""
    matrix = _matrices(name, operator)
    if matrix.ndim != 2:
        raise InputError(f"the operator '{name}' must be one Hermitian matrix, but has shape {matrix.shape}.")
    if np.abs(matrix - matrix.conj().T).max() > 1e-12 * np.abs(matrix).max():
        raise InputError(
            f"the operator '{name}' must be one Hermitian matrix. Add its conjugate transpose, "
            "or make it a jump if it describes a loss."
        )
    return matrix


def _jump_stack(name: str, operators: Any) -> np.ndarray:
    matrices = _matrices(name, operators)
    return matrices.reshape(-1, *matrices.shape[-2:])


def _matrices(name: str, operator: Any) -> np.ndarray:
    if getattr(operator, "issuper", False):
        raise InputError(f"the operator '{name}' is a superoperator. Give its Hamiltonian and jumps instead.")
    try:
        matrices = np.array(dense(operator), dtype=complex)
    except InputError as error:
        raise InputError(f"the operator '{name}': {error}") from None
    except (TypeError, ValueError):
        raise InputError(
            f"the operator '{name}' must hold constant numbers, in matrices of one size. "
            "A parameter belongs in its coefficient, in a Segment."
        ) from None
    square = matrices.ndim >= 2 and matrices.shape[-1] == matrices.shape[-2]
    if not (square and matrices.size and np.isfinite(matrices).all()):
        raise InputError(f"the operator '{name}' must be a square matrix of finite numbers.")
    return matrices


def dense(operator: Any) -> Any:
    """QuTiP objects and sparse matrices, or a list of them, as arrays. They are known by their methods."""
    if isinstance(operator, list | tuple):
        return [item if isinstance(item, int | float | complex) else dense(item) for item in operator]
    if unit := carried_unit(operator):
        raise InputError(f"a matrix must hold pure numbers, but this one is in {unit}. Take its unit out.")
    method = getattr(operator, "full", None) or getattr(operator, "toarray", None)
    return method() if method else operator
