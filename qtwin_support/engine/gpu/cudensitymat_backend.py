"""The paper's path: whole density matrices, cuDensityMat's operator action, and RK4 in CuPy."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, Key, packed, parts_of, product_rule, unpacked
from qtwin_support.engine.model import Model
from qtwin_support.engine.propagate.basis import to_coordinates
from qtwin_support.engine.propagate.reduction import Reduction
from qtwin_support.engine.reference import MAX_STEPS, fastest_rates
from qtwin_support.engine.segments import Segment, whole_batch
from qtwin_support.engine.solve import prepare
from qtwin_support.errors import InputError

# A step times the fastest rate. The error of an oscillation adds up, and that of a decay dies with it.
_HAMILTONIAN_STRIDE, _JUMP_STRIDE = 0.02, 0.1
# A tangent can move where the state rests, and the rates do not show that.
_LEAST_STEPS = 16
# The bytes for each element of a state: a step holds six complex copies, and two are left for the library.
ELEMENT_BYTES = 8 * 16


class CuDensityMatBackend:
    holds_noise = False

    def propagate(
        self, model: Model, initial: Any, segments: Sequence[Segment], rows: np.ndarray
    ) -> list[Batched]:
        import cupy

        reduction, start = prepare(model, initial, segments, rows)
        names, stages = plan_stages(model, reduction, segments)
        keys, shape = whole_batch(start.values(), segments)

        d, batch = model.levels, math.prod(shape)
        states = np.broadcast_to(model.check_state(initial), (*shape, d, d))
        rho = cupy.zeros((d, d, batch, len(keys)), dtype=np.complex128, order="F")
        rho[..., 0] = cupy.asarray(states.reshape(batch, d, d).transpose(1, 2, 0))
        counts = cupy.zeros((len(model.counters), batch, len(keys)), dtype=np.float64)
        derivative = _Derivative(model, names, keys, shape)
        for segment, step_counts in stages:
            if derivative.enter(segment):
                for piece, steps in zip(segment.constant_pieces(), step_counts, strict=True):
                    derivative.set_piece(piece)
                    for _ in range(steps):
                        _runge_kutta(derivative, rho, counts, 1 / steps)

        final = to_coordinates(cupy.asnumpy(rho).transpose(3, 2, 0, 1))
        coordinates = np.concatenate([final, cupy.asnumpy(counts).T], axis=-1)
        found = np.moveaxis(coordinates @ rows.T, -1, 0).reshape(len(rows), len(keys), *shape)
        return [unpacked(keys, parts) for parts in found]


def plan_stages(
    model: Model, reduction: Reduction, segments: Sequence[Segment]
) -> tuple[list[str], list[tuple[Segment, list[int]]]]:
    """The terms that are kept, and each segment with the steps of each of its constant pieces."""
    # A term that cannot change the readout is left out, however fast it is.
    names = [name for name, generator in reduction.generators.items() if generator.any()]
    return names, [(s, [_step_count(model, piece, names) for piece in s.constant_pieces()]) for s in segments]


def _runge_kutta(derivative: "_Derivative", rho: Any, counts: Any, step: float) -> None:
    """One classical step, in place."""
    start = rho.copy(order="F")
    derivative.state[...] = start
    for share, lead in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
        slope, counted = derivative()
        rho += share * step * slope
        counts += share * step * counted
        if lead:
            derivative.state[...] = start + lead * step * slope


def _step_count(model: Model, segment: Segment, names: Sequence[str]) -> int:
    rates = fastest_rates(model, {name: segment.weight(name) for name in names if name not in model.counters})
    needs = {
        name: rate / (_JUMP_STRIDE if name in model.jumps else _HAMILTONIAN_STRIDE)
        for name, rate in rates.items()
    }
    if (total := sum(needs.values())) > MAX_STEPS:
        name = max(needs, key=needs.__getitem__)
        raise InputError(
            f"cudensitymat: too stiff for RK4. The rate '{name}' asks for {total:.3g} steps in one "
            f"segment, and {MAX_STEPS:,} is the limit. Use the cupy or the cpu back end, or cap that rate."
        )
    return max(math.ceil(total), _LEAST_STEPS)


def operator_term(model: Model, name: str) -> Any:
    """One term of the Lindbladian at a coefficient of 1. A factor whose flag is true acts from the right."""
    from cuquantum.densitymat import DenseOperator, tensor_product

    def product(coefficient: complex, *factors: tuple[np.ndarray, bool]) -> Any:
        operands = [(DenseOperator(np.asfortranarray(m, complex)), (0,), (right,)) for m, right in factors]
        return tensor_product(*operands, coeff=coefficient)

    if name in model.hamiltonians:
        h = model.hamiltonians[name]
        return product(-2j * np.pi, (h, False)) + product(2j * np.pi, (h, True))
    loss = np.sum([jump.conj().T @ jump for jump in model.jumps[name]], axis=0)
    term = product(-0.5, (loss, False)) + product(-0.5, (loss, True))
    for jump in model.jumps[name]:
        term = term + product(1.0, (jump, False), (jump.conj().T, True))
    return term


class _Derivative:
    """The rate of change of `state` (ket, bra, batch, parts) and of the counters, per piece of a segment."""

    def __init__(
        self, model: Model, names: Sequence[str], keys: Sequence[Key], shape: tuple[int, ...]
    ) -> None:
        import cupy
        from cuquantum.densitymat import DenseMixedState, WorkStream

        self._model, self._keys, self._shape, self._batch = model, keys, shape, math.prod(shape)
        self._rule = product_rule(keys)
        self._counters = {name: cupy.asarray(n) for name, n in model.counters.items() if name in names}
        self._terms = {name: operator_term(model, name) for name in names if name not in model.counters}
        self._stream, dims = WorkStream(device_id=cupy.cuda.runtime.getDevice()), (model.levels,)

        def states(buffer: Any) -> list[Any]:
            made = [DenseMixedState(self._stream, dims, self._batch, "complex128") for _ in keys]
            for part, state in enumerate(made):
                state.attach_storage(buffer[..., part])
            return made

        size = (model.levels, model.levels, self._batch, len(keys))
        self.state, self._out = (cupy.zeros(size, dtype=np.complex128, order="F") for _ in range(2))
        self._sources, self._targets = states(self.state), states(self._out)

    def enter(self, segment: Segment) -> bool:
        """Build the actions of a segment. False if nothing in it can change the readout."""
        from cuquantum.densitymat import OperatorAction

        modulated = {name for modulation in segment.modulations for name in modulation.areas}
        acting = [name for name in self._terms if name in segment.terms]
        self._changing = [name for name in acting if name in modulated]
        self._counting = [name for name in self._counters if name in segment.terms]
        first = next(segment.constant_pieces())
        weights = {name: parts_of(first.weight(name)) for name in acting}
        operators = [self._operator(weights, part) for part in range(len(self._keys))]
        # Each part changes by a sum of operators on parts: for a tangent G, by L G + (dL) rho.
        self._actions = []
        for part, target in enumerate(self._targets):
            pairs = [(i, j) for out, i, j in self._rule if out == part and operators[i].terms]
            if pairs:
                action = OperatorAction(self._stream, tuple(operators[i] for i, _ in pairs))
                states_in = [self._sources[j] for _, j in pairs]
                action.prepare(self._stream, states_in, target)
                self._actions.append((action, states_in, target))
        return bool(self._actions or self._counting)

    def _operator(self, weights: Mapping[str, Mapping[Key, Any]], part: int) -> Any:
        """The Lindbladian, or one of its derivatives. Only a modulated weight is read from `params`."""
        from cuquantum.densitymat import GPUCallback, Operator

        total, key = Operator((self._model.levels,)), self._keys[part]
        for name in (name for name in weights if key in weights[name]):
            if name in self._changing:
                row = part * len(self._changing) + self._changing.index(name)
                coefficient = GPUCallback(_row_of_params(row), is_inplace=True)
            elif np.any(weights[name][key]):
                coefficient = np.broadcast_to(weights[name][key], self._shape).astype(complex).ravel()
            else:
                continue
            # Even where all share one weight, since the action takes its batch size from its operators.
            total.append(self._terms[name], coefficient, batch_size=self._batch)
        return total

    def set_piece(self, piece: Segment) -> None:
        """Send the weights that are no part of the operators."""
        import cupy

        def sent(names: Sequence[str]) -> Any:
            weights = packed([piece.weight(name) for name in names], self._keys, self._shape)
            return cupy.asarray(weights.reshape(-1, self._batch), order="F")

        self._params = sent(self._changing) if self._changing else None
        self._rates = {name: sent([name]) for name in self._counting}

    def __call__(self) -> tuple[Any, Any]:
        import cupy

        # The library adds to its output.
        self._out[...] = 0
        for action, states_in, target in self._actions:
            action.compute(0.0, self._params, states_in, target)
        counted = cupy.zeros((len(self._model.counters), *self.state.shape[2:]), dtype=np.float64)
        for name, rate in self._rates.items():
            row = list(self._model.counters).index(name)
            expectation = (self._counters[name].T[:, :, None, None] * self.state).sum(axis=(0, 1)).real
            for out, left, right in self._rule:
                counted[row, :, out] += rate[left] * expectation[:, right]
        return self._out, counted


def _row_of_params(row: int) -> Any:
    def fill(_: float, params: Any, coefficients: Any) -> None:
        coefficients[...] = params[row]

    return fill
