"""Linear response to a small change x(t) of any coefficients, in time and in frequency."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, value
from qtwin_support.engine.model import Model
from qtwin_support.engine.propagate.passes import (
    Crossing,
    Exposed,
    contacts,
    contracted,
    pairs,
    sensitivities,
)
from qtwin_support.engine.propagate.reduction import reduce_model
from qtwin_support.engine.segments import Segment, listed_segments, read_coefficients
from qtwin_support.engine.solve import readout_rows
from qtwin_support.engine.steady import solve_linear, steady_expect
from qtwin_support.errors import InputError
from qtwin_support.memory import check_fits
from qtwin_support.units import in_si

Coupling = Mapping[str, Batched]
"""What one unit of a channel adds to the coefficient of each term."""

# Eigenvectors that are worse conditioned than this would cost over four digits.
_WELL_CONDITIONED = 1e2
# An eigenvalue carries the rounding of the largest rate, which a longer segment would show.
_LARGEST_NORM = 1e4


def sensitivity_function(
    model: Model,
    initial: Any,
    segments: Sequence[Segment],
    observable: Any,
    coupling: Coupling | Sequence[Coupling],
    *,
    points: int = 17,
) -> tuple[np.ndarray, np.ndarray]:
    r"""Times (s), and at each the g with which a shot weights a small change x(t).

    .. math:: \delta\langle M\rangle = \int g(t)\,x(t)\,dt, \qquad
              g(t) = \langle M(t)|\,B\,|\rho(t)\rangle

    The first four arguments are as for `expect`, with one observable. Both results have the shape
    ``(times, *batch)``, and g is in the observable's unit, per unit of x and per second.

    Args:
        coupling: what one unit of x adds to each coefficient; or one such mapping for each segment.
            It does not act in a kick.
        points: the evenly spaced times in each segment, its two ends included.

    >>> atom = Model({"z": np.diag([0, 1]), "x": [[0, 0.5], [0.5, 0]], "y": [[0, -0.5j], [0.5j, 0]]})
    >>> ramsey = [Segment.kick({"y": 0.25}), Segment(2.0, {}), Segment.kick({"x": 0.25})]
    >>> times, g = sensitivity_function(atom, [1, 0], ramsey, np.diag([0, 1]), {"z": 1.0}, points=3)
    >>> times.tolist(), (g / np.pi).round(12).tolist()
    ([0.0, 1.0, 2.0], [1.0, 1.0, 1.0])
    """
    if not (isinstance(points, int | np.integer) and 2 <= points <= 10_000):
        raise InputError(f"points: must be a whole number from 2 to 10,000, but is {points!r}.")
    segments, fractions = listed_segments(segments), np.linspace(0, 1, points)
    shot = _exposed(model, segments, coupling, fractions)
    times, values, start = [], [], 0.0
    for segment, found in zip(segments, sensitivities(model, initial, shot, observable)[1], strict=True):
        duration = np.asarray(value(segment.duration))
        if duration.any():
            g = found.get("", 0.0) / np.where(duration > 0, duration, np.inf)[..., None]
            times += [start + duration * u for u in fractions]
            values += list(np.moveaxis(g * np.ones(points), -1, 0))
        start = start + duration
    if not times:
        raise InputError("the segments take no time, so there is no sensitivity function. Add a wait.")
    both = np.array(np.broadcast_arrays(*times, *values))
    return both[: len(times)], both[len(times) :]


def frequency_response(
    model: Model,
    initial: Any,
    segments: Sequence[Segment],
    observable: Any,
    coupling: Coupling | Sequence[Coupling],
    frequencies: Any,
) -> np.ndarray:
    r"""The transform of `sensitivity_function`, exactly: the filter function of an open system.

    .. math:: G(f) = \int g(t)\,e^{-2\pi i f t}\,dt

    The time starts with the first segment, and the `frequencies` are in Hz. The result is complex, of
    shape ``(*frequencies, *batch)``, in the observable's unit per unit of x. G(0) is the tangent.

    >>> atom = Model({"z": np.diag([0, 1]), "x": [[0, 0.5], [0.5, 0]], "y": [[0, -0.5j], [0.5j, 0]]})
    >>> ramsey = [Segment.kick({"y": 0.25}), Segment(2.0, {}), Segment.kick({"x": 0.25})]
    >>> abs(frequency_response(atom, [1, 0], ramsey, np.diag([0, 1]), {"z": 1.0}, [0, 0.25, 0.5])).round(3)
    array([6.283, 4.   , 0.   ])
    """
    segments, f = listed_segments(segments), _frequencies(frequencies)
    angular, shot = 2 * np.pi * f.ravel(), _exposed(model, segments, coupling)
    mean, met = contacts(model, initial, shot, observable)
    batch = np.broadcast_shapes(
        mean.shape, *{x.shape[:-2] for c in met for x in c.crossing.couplings.values()}
    )
    check_fits(64 * f.size * len(shot) * math.prod(batch), f"a response at {f.size:,} frequencies")
    delays, groups = _delays(shot, angular, len(batch)), defaultdict(list)
    for contact in met:
        groups[contact.crossing].append(contact)
    total = np.zeros((*batch, f.size), dtype=complex)
    for crossing, group in groups.items():
        # The repeats of a segment are a first batch axis.
        rows, states = (
            np.array(x).swapaxes(0, 1).reshape(-1, len(group), *[1] * (len(batch) - mean.ndim), *mean.shape)
            for x in ([c.observable for c in group], [c.state for c in group])
        )
        kernel = _transformed(crossing, np.multiply.outer(value(crossing.exposed.segment.duration), angular))
        total += (contracted(pairs(rows, states), kernel) * delays[[c.segment for c in group]]).sum(axis=0)
    return np.moveaxis(total, -1, 0).reshape(f.shape + batch)


def _delays(shot: Sequence[Exposed], angular: np.ndarray, ndim: int) -> np.ndarray:
    """exp(-i angular t) at the start of each segment, (segments, *batch, frequencies)."""
    distinct = {id(exposed): value(exposed.segment.duration) for exposed in shot}
    durations = np.array(np.broadcast_arrays(np.zeros([1] * ndim), *distinct.values()))
    rows = {key: k for k, key in enumerate(distinct, start=1)}
    factors = np.exp(-1j * durations[..., None] * angular)
    return np.cumprod(factors[[0, *(rows[id(exposed)] for exposed in shot[:-1])]], axis=0)


def steady_response(
    model: Model, coefficients: Mapping[str, Batched], observable: Any, coupling: Coupling, frequencies: Any
) -> np.ndarray:
    r"""How an observable follows a small oscillation x(t) about the steady state.

    .. math:: G(f) = \langle M|\,(2\pi i f - A)^{-1} B\,|\rho_\infty\rangle

    The arguments are as for `steady_expect` and `frequency_response`, and so is the result's shape.

    >>> atom = Model(jumps={"down": [[0, 1], [0, 0]], "up": [[0, 0], [1, 0]]})
    >>> rates = {"down": 3.0, "up": 1.0}
    >>> steady_response(atom, rates, np.diag([0, 1]), {"up": 1.0}, [0, 2 / np.pi]).round(5)
    array([0.1875 +0.j     , 0.09375-0.09375j])
    """
    f = _frequencies(frequencies)
    gain, ndim = resolvent(model, coefficients, observable, coupling)
    return gain(f.reshape(f.shape + (1,) * ndim))


def resolvent(
    model: Model, coefficients: Mapping[str, Batched], observable: Any, coupling: Coupling
) -> tuple[Callable[[Any], np.ndarray], int]:
    """`steady_response` as a function of frequencies that broadcast with the batch, and the batch's axes."""
    # This refuses what has no single steady state.
    coefficients = {name: value(x) for name, x in read_coefficients(coefficients).items()}
    steady_expect(model, coefficients, [observable])
    coupling = read_coefficients(coupling)
    model.check_coefficients(coupling)
    rows = readout_rows(model, [observable, np.eye(model.levels)])
    reduction = reduce_model(model, [tuple({**coefficients, **coupling})], rows[1] != 0, rows)
    seen, norm = reduction.readout

    def matrix(sizes: Mapping[str, Batched]) -> np.ndarray:
        terms = (np.multiply.outer(value(x), reduction.generators[name]) for name, x in sizes.items())
        return sum(terms, np.zeros((len(norm), len(norm))))

    # The trace cannot respond. Saying so, in place of one population's equation, keeps f = 0 regular.
    replaced = (np.arange(len(norm)) == np.flatnonzero(norm)[0])[:, None]
    generator = np.where(replaced, norm, matrix(coefficients))
    source = ~replaced * (matrix(coupling) @ solve_linear(generator, replaced * 1.0))

    def gain(frequency: Any) -> np.ndarray:
        cells = np.broadcast(frequency, source[..., 0, 0]).size
        check_fits(48 * cells * len(norm) ** 2, f"a response at {cells:,} frequencies and devices")
        system = np.multiply.outer(2j * np.pi * frequency, np.diag(~replaced[:, 0])) - generator
        scale = np.abs(system).max(axis=-1, keepdims=True)
        return np.linalg.solve(system / scale, source / scale)[..., 0] @ seen

    return gain, source.ndim - 2


def _frequencies(given: Any) -> np.ndarray:
    f = np.asarray(in_si(given, "Hz", "frequencies"), dtype=float)
    if not np.isfinite(f).all():
        raise InputError("frequencies: must be finite.")
    return f


def _exposed(
    model: Model, segments: Sequence[Segment], coupling: Coupling | Sequence[Coupling], fractions: Any = ()
) -> list[Exposed]:
    couplings = [coupling] * len(segments) if isinstance(coupling, Mapping) else coupling
    if not (
        isinstance(couplings, Sequence)
        and len(couplings) == len(segments)
        and all(isinstance(x, Mapping) for x in couplings)
    ):
        raise InputError("coupling: needs terms with sizes, as in {'z': 1.0}, or that for each segment.")
    known: dict[tuple[int, int], Exposed] = {}
    for segment, sizes in zip(segments, couplings, strict=True):
        if (key := (id(segment), id(sizes))) not in known:
            model.check_coefficients(read := read_coefficients(sizes))
            duration = value(segment.duration)
            areas = {name: np.multiply(value(x), duration) for name, x in read.items()}
            known[key] = Exposed(segment, {"": areas} if np.any(duration) else {}, np.asarray(fractions))
    return [known[id(segment), id(sizes)] for segment, sizes in zip(segments, couplings, strict=True)]


def _transformed(crossing: Crossing, angles: np.ndarray) -> np.ndarray:
    """(*batch, n^2, frequencies): the integral over u of P(1 - u) B P(u) exp(-i angle u)."""
    if crossing.is_constant(""):
        return crossing.kernels[""] * (np.exp(-0.5j * angles) * np.sinc(angles / (2 * np.pi)))[..., None, :]
    a, b = (
        crossing.matrix(dict(zip(crossing.block.terms, crossing.weights, strict=True))),
        crossing.couplings[""],
    )
    size, cells = a.shape[-1], np.broadcast(a[..., 0, :1], b[..., 0, :1], angles)
    check_fits(200 * cells.size * size**2, f"a response at {cells.size:,} frequencies and devices")
    rates, vectors = np.linalg.eig(a)
    if np.abs(rates).max() < _LARGEST_NORM and (np.linalg.cond(vectors) < _WELL_CONDITIONED).all():
        inverse = np.linalg.inv(vectors)
        later, earlier = (
            rates[..., :, None, None],
            rates[..., None, :, None] - 1j * angles[..., None, None, :],
        )
        inner = (inverse @ b @ vectors)[..., None] * _between(later, earlier)
        # With the frequencies last, each change of basis is one large product.
        right = inverse.swapaxes(-1, -2)[..., None, :, :] @ inner
        return (vectors @ right.reshape(*right.shape[:-2], -1)).reshape(*right.shape[:-3], size**2, -1)
    from scipy.linalg import expm

    # Van Loan: the integral is the upper right block of one exponential. B is scaled to be no burden.
    scale = np.maximum(np.abs(b).max(axis=(-1, -2), keepdims=True), 1e-300)[..., None, :, :]
    joint = np.zeros((*cells.shape, 2 * size, 2 * size), dtype=complex)
    joint[..., :size, :size], joint[..., :size, size:] = a[..., None, :, :], b[..., None, :, :] / scale
    joint[..., size:, size:] = a[..., None, :, :] - 1j * angles[..., None, None] * np.eye(size)
    found = expm(joint)[..., :size, size:] * scale
    return found.reshape(*found.shape[:-2], -1).swapaxes(-1, -2)


def _between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(exp(a) - exp(b)) / (a - b), without overflow or cancellation."""
    swap = a.real < b.real
    gap = np.where(swap, a - b, b - a)
    ratio = np.where(gap == 0, 1.0, np.expm1(gap) / np.where(gap == 0, 1.0, gap))
    return np.exp(np.where(swap, b, a)) * ratio
