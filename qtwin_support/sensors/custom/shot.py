"""A user's shot: what it yields, and the mistakes that would give a wrong budget in silence."""

import traceback
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from qtwin_support.chunks import cut_out, split_grid
from qtwin_support.engine.jet import (
    Batched,
    Jet,
    in_double,
    parts_of,
    tangent,
    value,
    variable,
    without_inner,
)
from qtwin_support.engine.model import Model, noting_models
from qtwin_support.engine.propagate.reduction import closure
from qtwin_support.engine.solve import readout_rows
from qtwin_support.errors import InputError, naming, quoted
from qtwin_support.sensors.channels.noisy import WithNoisePaths
from qtwin_support.sensors.declarations import Reading
from qtwin_support.units import carried_unit

# How far rounding in a long solve may carry a probability past 0 or 1.
_ROUNDING = 1e-9
# A signal this close to its turning point, relative to its size, has only rounding for a slope.
_TURNING = 1e-12
# The part of a bias that the curvature of the response may hide before it is announced.
_CURVED = 0.1
# Plain Ramsey readings that a caution takes at once.
_CAUTION_READINGS = 2**16
# The matrix elements of a propagator that take the memory of one plain Ramsey reading.
_ELEMENTS = 8
_REASON_LENGTH = 500
_LIBRARIES = ("qtwin_support", "numpy", "scipy", "qutip")

Weighting = Mapping[str, tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class Shot:
    """The outcome of one shot of a `Sensor`. `binomial` and `poisson` fill in the variance of a count.

    Args:
        signal: the mean of what is recorded, as a pure number.
        variance: its variance from shot to shot.
        duration: the time from one shot to the next, in seconds.
        weighting: when in the shot it feels a noise, which decides what the dead time folds down. For
            `ambient` or a parameter, give (times, weights): the sensitivity function, in straight lines
            between those points and zero outside them, with the times in seconds. Only its shape counts,
            since the slope gives its area. Ramsey's is ``([0, tau], [1, 1])``, and
            `engine.sensitivity_function` finds any other. Without one, the whole duration counts alike.

    >>> float(Shot.binomial(0.5, 100, duration=1.0).variance)
    0.0025
    """

    signal: Batched
    _: KW_ONLY
    variance: Batched
    duration: Batched
    weighting: Weighting = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.weighting, Mapping):
            raise InputError("weighting needs a name for each, as in {'ambient': ([0, self.tau], [1, 1])}.")
        if carried_unit(value(self.duration)):
            object.__setattr__(self, "duration", in_double(self.duration, "s", "duration"))
        _check_real(signal=self.signal, variance=self.variance, duration=self.duration)

    @classmethod
    def binomial(
        cls, probability: Batched, trials: Batched, *, duration: Batched, weighting: Weighting | None = None
    ) -> Self:
        """The fraction of `trials` independent atoms that are found in a state. Its variance is p(1-p)/N.

        >>> float(Shot.binomial(0.25, 3, duration=1e-3).variance)
        0.0625
        """
        _check_real(probability=probability, trials=trials)
        variance = np.divide(_rounded_up(probability * (1 - probability)), trials)
        return cls(probability, variance=variance, duration=duration, weighting=weighting or {})

    @classmethod
    def poisson(cls, counts: Batched, *, duration: Batched, weighting: Weighting | None = None) -> Self:
        """A number of detected photons, whose variance is its mean, `counts`.

        >>> float(Shot.poisson(400.0, duration=1e-3).variance)
        400.0
        """
        _check_real(counts=counts)
        return cls(counts, variance=_rounded_up(counts), duration=duration, weighting=weighting or {})


def _rounded_up(x: Batched) -> Batched:
    return np.where((x < 0) & (x > -_ROUNDING), 0.0, x)


def _check_real(**values: Batched) -> None:
    for name, x in values.items():
        if isinstance(x, list | tuple):
            raise InputError(
                f"{name} is a list. `expect` gives one item for each observable: write (p,) = expect(...)."
            )
        if unit := carried_unit(value(x)):
            raise InputError(f"{name} must be a plain number, but is in {unit}. Take its unit out.")
        if any(np.asarray(part).dtype.kind not in "fiu" for part in parts_of(x).values()):
            raise InputError(f"{name} must be a real number in SI, but is {quoted(x)}.")


class WithShot(WithNoisePaths):
    """All that the checks need of a `Sensor`: a device with a method `shot`."""

    shot: ClassVar[Callable[[Any], Shot]]


def loaded_from(kind: type) -> Path | None:
    """The file from which `--sensor` took this class, if it did."""
    return vars(kind).get("_loaded_from")


def respond(sensor: WithShot) -> Reading:
    """One shot, with its slope in the sensed parameter."""
    sensed = sensor.sensed
    shot = shoot(sensor.with_values({sensed: variable(sensor.get(sensed), sensed)}))
    signal, variance, duration = map(without_inner, (shot.signal, shot.variance, shot.duration))
    return Reading(signal, tangent(shot.signal, sensed), variance, duration)


def checked_reading(sensor: WithShot) -> Reading:
    """`respond`, but refusing a reading that is not finite, has a negative variance or takes no time."""
    reading = respond(sensor)
    signal, slope, variance, duration = map(value, reading)
    if not np.all(np.isfinite(signal) & np.isfinite(slope)):
        raise InputError(
            "the signal or its slope is not finite. Look for a division by zero, or the root or the "
            "logarithm of zero or less, also where a mechanism is off."
        )
    if not np.all(variance >= 0):
        raise InputError(
            "the variance is negative or undefined. A probability must lie between 0 and 1, and a count "
            "cannot be negative. Check the signs of the rates, and the observable."
        )
    if not np.all((duration > 0) & np.isfinite(duration)):
        raise InputError("the duration must be finite and greater than zero. Include the dead time.")
    return reading


def shoot(sensor: WithShot) -> Shot:
    """The user's `shot`. In Python a bug in it keeps its traceback; in a command it is one message."""
    try:
        return _explained_shot(sensor)
    except (Exception, SystemExit) as error:
        if isinstance(error, MemoryError) or not (file := loaded_from(type(sensor))):
            raise
        raise InputError(failure_text(error, file)) from None


def failure_text(error: BaseException, file: Path) -> str:
    """What went wrong in a user's code, at the innermost line of `file` or of a neighbour that it uses."""
    place, reason = str(file), str(error)
    for frame, line in traceback.walk_tb((error.__cause__ or error).__traceback__):
        # Code that was sent to a worker has lost its own file name.
        source = Path(frame.f_globals.get("__file__") or "")
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        own = source.parent == file.parent or source.is_relative_to(file.parent / package)
        if own and package not in _LIBRARIES:
            place = f"{source}, line {line}"
    if isinstance(error, SyntaxError) and error.filename and error.lineno and Path(error.filename).is_file():
        place, reason = f"{error.filename}, line {error.lineno}", error.msg
    if not isinstance(error, InputError):
        reason = ": ".join(filter(None, [type(error).__name__, reason[:_REASON_LENGTH]]))
    reason = " ".join(reason.split())
    return f"{place}: {reason}{'' if reason.endswith(('.', '?')) else '.'}"


def _explained_shot(sensor: WithShot) -> Shot:
    """The shot, or what to change in one that cannot take arrays."""
    # NumPy's numbers divide by zero as arrays do, so one device behaves as a cell of a sweep.
    scalars = {name: np.float64(x) for name, x in _values(sensor).items() if isinstance(x, float)}
    try:
        with np.errstate(all="ignore"):
            shot = sensor.with_values(scalars).shot()
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        if not any(isinstance(x, Jet) or np.ndim(x) for x in _values(sensor).values()):
            raise
        failure = error
    else:
        if not isinstance(shot, Shot):
            raise InputError(f"must return a qtwin.Shot, but returned {quoted(value(shot))}.")
        return shot
    # A fault that plain numbers meet too is an ordinary bug, and is best shown with its traceback.
    _explained_shot(cell(sensor, 0.0))
    raise InputError(
        f"{_users_line(failure)} works on one number, but a parameter is an array that carries derivatives "
        f"({str(failure)[:80].rstrip('.')}). Use arithmetic and NumPy's exp, log, sqrt, sin, cos, tanh, "
        "arctan, abs, minimum, maximum and where, in place of `math`, `float` and `if`."
    ) from failure


def _users_line(error: Exception) -> str:
    """The innermost line that failed outside the libraries."""
    frames = traceback.StackSummary.extract(
        (frame, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES
    )
    if not frames:
        return "it"
    return f"`{frames[-1].line}`" if frames[-1].line else f"line {frames[-1].lineno}"


def _values(sensor: WithShot) -> dict[str, Batched]:
    return {name: sensor.get(name) for name in sensor.quantities()}


def cell(sensor: WithShot, along: float) -> WithShot:
    """One device of a batch, in plain numbers: the first at 0 and the last at 1."""
    arrays = {name: np.asarray(value(x)) for name, x in _values(sensor).items()}
    return sensor.with_values(
        {name: float(x[tuple(round(along * (n - 1)) for n in x.shape)]) for name, x in arrays.items()}
    )


def rehearse(sensor: WithShot) -> float:
    """Check that a batch gives what its devices give one by one. Returns the relative cost of a reading."""
    first = cell(sensor, 0.0)
    with noting_models() as models:
        alone = [respond(first)]
    known = sensor.quantities()
    nearby = {
        name: float(np.clip(0.99 * x, known[name].low, known[name].high))
        for name, x in _values(first).items()
    }
    try:
        alone.append(respond(first.with_values(nearby)))
    except InputError:
        nearby, alone = _values(first), alone * 2

    # Seven cells, so that the batch is unlikely to pass for an axis of an operator.
    order = np.array([0, 1, 1, 0, 1, 0, 0])
    batch = {name: np.array([x, nearby[name]])[order] for name, x in _values(first).items()}
    together = respond(first.with_values(batch))
    for name in ("signal", "variance", "duration"):
        found, expected = getattr(together, name), np.array([getattr(r, name) for r in alone])[order]
        floor = 0 if name == "duration" else 1e-6 * np.max(np.abs(expected)) + 1e-12
        if np.shape(found) not in ((), order.shape) or expected.shape != order.shape:
            raise InputError(f"the {name} must be one number for each device, but has axes of its own.")
        if not np.allclose(found, expected, rtol=1e-6, atol=floor, equal_nan=True):
            raise InputError(
                f"the {name} of a device changes when others are solved beside it. A parameter is an array "
                "of devices: do not sum it, take its maximum, put it in an operator or draw random numbers."
            )
    return max([1.0, *(_coupled(model) ** 2 / _ELEMENTS for model in models)])


def _coupled(model: Model) -> int:
    """How many unknowns are linked to the populations, which bounds the size of a propagator."""
    links = np.any([generator != 0 for generator in model.generators.values()], axis=0)
    populations = readout_rows(model, [np.eye(model.levels)])[0] != 0
    return int(closure(links | links.T, populations).sum())


def ideal(sensor: WithShot) -> WithShot:
    """The sensor with every mechanism off."""
    return sensor.with_values({name: x for m in sensor.known_mechanisms for name, x in m.off.items()})


def check_slope(sensor: WithShot) -> None:
    """Refuse a sensor whose ideal form has no slope, in each of a few cells across its batch."""
    sensed = sensor.sensed
    for along in (0.0, 0.37, 1.0):
        perfect = ideal(cell(sensor, along))
        varied = variable(perfect.get(sensed), sensed, outer=True)
        with naming(f"{sensor.sensor}.shot, with every mechanism off"):
            reading = checked_reading(perfect.with_values({sensed: varied}))
        signal, slope, variance, _ = map(value, reading)
        curvature = np.nan_to_num(tangent(reading.slope, sensed, outer=True), posinf=0, neginf=0)
        size = max(abs(signal), np.sqrt(variance))
        if slope**2 > _TURNING * abs(curvature) * size and (variance > 0 or not curvature):
            return
    remedy = (
        f"It sits at a turning point: move to the side of the fringe, by a phase or by the value of {sensed}."
        if curvature
        else f"Check that `shot` uses self.{sensed}, and that the observable can see its effect."
    )
    raise InputError(
        f"{sensor.sensor}: the signal has no slope in {sensed} when every mechanism is off. {remedy}"
    )


def outside_linear_range(sensor: WithShot) -> np.ndarray:
    """Where the calibration's straight line does not lead back to the signal that was read."""
    shape = np.broadcast_shapes(*map(np.shape, _values(sensor).values()))
    found = np.zeros(shape, dtype=bool)
    swept = {name: x for name, x in _values(sensor).items() if np.ndim(x)}
    for chunk in split_grid(shape, max(int(_CAUTION_READINGS / sensor.relative_cost()), 1)):
        part = sensor.with_values({name: cut_out(x, chunk) for name, x in swept.items()})
        calibrated = ideal(part) if sensor.calibration == "ideal" else part.at_calibration()
        reading, reference = respond(part), respond(calibrated)
        change, sensed = reading.signal - reference.signal, sensor.quantity(sensor.sensed)
        with np.errstate(all="ignore"):
            bias = np.nan_to_num(change / reference.slope, posinf=0, neginf=0)
            estimate = np.clip(part.get(sensor.sensed) + bias, sensed.low, sensed.high)
            miss = np.abs(respond(calibrated.with_values({sensor.sensed: estimate})).signal - reading.signal)
            near = miss <= _CURVED * np.abs(change) + _TURNING * np.maximum(np.abs(reading.signal), 1)
        found[chunk] = ~near | (reading.slope * reference.slope < 0)
    return found
