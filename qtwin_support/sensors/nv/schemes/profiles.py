"""The sensitivity functions of a pulsed cycle, from the engine's two passes through each shot."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.jet import Batched, is_fixed_at, value
from qtwin_support.engine.propagate.passes import Exposed, sensitivities
from qtwin_support.engine.segments import Segment
from qtwin_support.noise.profile import ORDER, Piece, area, box, nodes, sampled
from qtwin_support.sensors.channels.noisy import AMBIENT
from qtwin_support.sensors.declarations import Coefficients
from qtwin_support.sensors.members import Members
from qtwin_support.sensors.nv.operators import BRIGHT, ten_level_model
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.schemes.phase_variance import IN_PULSES
from qtwin_support.sensors.nv.schemes.program import Program
from qtwin_support.sensors.nv.schemes.readout import OpticalReadout, Readout
from qtwin_support.sensors.nv.schemes.timeline import pulse_length

_DRIVES = ("drive_x", "drive_y", "upper_drive_x", "upper_drive_y")
# The constant steps that stand for a shaped pulse, and the most panels in one drive.
_SHAPE_STEPS, _MAX_PANELS = 24, 1024
# The far members of a frozen spread turn many times, but are hardly driven. Their sum needs few panels.
_SPREAD_PANELS = 16
# The shortest panel (s) at the end of a laser pulse is a few lifetimes of the excited state.
_FINEST = 60e-9
# The light forgets the spin's past within this many excitations, and the singlet within this time (s).
_MEMORY, _SINGLET_MEMORY = 60, 10e-6


class ShotProfiles(NamedTuple):
    """One shot's signal, and its sensitivity function in each channel. The sequence starts at time 0."""

    signal: Batched
    profiles: dict[str, list[Piece]]


class _Span(NamedTuple):
    """One segment of a shot, as the constant steps that the engine takes."""

    duration: Any
    steps: list[Exposed]
    edges: tuple[float, ...]
    turns: Any = 0.0


def cycle_profiles(
    ensembles: list[Members], cycle: list[Program], readout: Readout, channels: Sequence[str]
) -> list[ShotProfiles]:
    """For each shot of the cycle, summed over the members. All shots have the same pieces."""
    device = ensembles[0].device
    model, shots = ten_level_model(device.excited_state), _sequences(device, cycle, channels)
    observable: Any = BRIGHT
    initial, start, dark, swing = BRIGHT, 0.0, 0.0, 1.0
    if isinstance(readout, OpticalReadout):
        before, after = _laser_pulses(device, readout, [name for name in channels if name == "laser"])
        shots = [[*before, *shot, *after] for shot in shots]
        initial, observable, dark, swing = readout.initial, "photons", readout.dark, readout.swing
        start = -sum(span.duration for span in before)
    solved = [sensitivities(model, initial, [x for span in s for x in span.steps], observable) for s in shots]
    found = [
        ShotProfiles((ensemble.total(mean) - dark) / swing, {n: [] for n in channels})
        for ensemble, (mean, _) in zip(ensembles, solved, strict=True)
    ]
    place, factor = 0, 1 / np.asarray(swing)[..., None]
    for span in shots[0]:
        steps = [values[place : place + len(span.steps)] for _, values in solved]
        for name in {name for shot in steps for step in shot for name in step}:
            each = np.broadcast_arrays(*(_joined([step.get(name) for step in shot]) for shot in steps))
            begins, lasts = (
                _as_if_finite(device, start, span) if name in IN_PULSES else (start, span.duration)
            )
            for shot, ensemble, values in zip(found, ensembles, each, strict=True):
                summed = factor * ensemble.total(values, trailing=1)
                shot.profiles[name].append(_piece(begins, lasts, summed, span))
        start, place = start + span.duration, place + len(span.steps)
    return found


def _joined(steps: list[np.ndarray | None]) -> np.ndarray:
    values = [np.zeros(1) if x is None else x for x in steps]
    return values[0] if len(values) == 1 else np.concatenate(np.broadcast_arrays(*values), axis=-1)


def _piece(start: Any, duration: Any, values: np.ndarray, span: _Span) -> Piece:
    if len(span.steps) == 1:
        piece = sampled(start, duration, values, span.edges)
        # An impulse has an area and no shape.
        return piece if np.any(duration) else box(start, duration, area([piece]))
    # The steps of a shaped pulse are joined into a few panels, by a fit that keeps each panel's area.
    if values.shape[-1] == len(span.steps):
        values = np.repeat(values, ORDER, axis=-1)
    by_step = sampled(0.0, 1.0, values * len(span.steps), _even(len(span.steps))).moments
    first, second = by_step[..., 0::2, :2], by_step[..., 1::2, :2]
    slope = 1.5 * (second[..., 0] - first[..., 0]) + (first[..., 1] + second[..., 1]) / 2
    moments = np.stack([first[..., 0] + second[..., 0], slope], axis=-1)
    return Piece(start, duration, moments, _even(len(span.steps) // 2))


def _as_if_finite(device: NVParts, start: Any, span: _Span) -> tuple[Any, Any]:
    """Switching `pulses` off makes them perfect, but leaves them as deaf to fast noise as they were."""
    if np.all(span.duration > 0) or np.isinf(device.baseline.number("rabi")).all():
        return start, span.duration
    width = np.where(span.duration > 0, 0.0, pulse_length(device.baseline, 2 * np.pi) * span.turns)
    return start - width / 2, span.duration + width


def _sequences(device: NVParts, programs: list[Program], channels: Sequence[str]) -> list[list[_Span]]:
    """Each program's spans. Those at one place share their panels, and repeated ones are one object."""
    signalled = not is_fixed_at(device.signal_frequency, 0) and np.any(device.field)
    known: dict[tuple[Any, ...], list[_Span]] = {}
    segments, places = [program.segments({}) for program in programs], []
    most = _SPREAD_PANELS if device.is_static else _MAX_PANELS
    for alike in zip(*segments, strict=True):
        key = tuple(id(x) if signalled else x.identity() for x in alike)
        if key not in known:
            steps = [list(_constant_steps(segment, bool(signalled))) for segment in alike]
            edges = _edges([x for shot in steps for x in shot], most) if len(steps[0]) == 1 else _even(1)
            known[key] = [_span(device, shot, edges, channels) for shot in steps]
        places.append(known[key])
    return [list(shot) for shot in zip(*places, strict=True)]


def _constant_steps(segment: Segment, signalled: bool) -> Iterator[Segment]:
    """Each with all of its terms as areas. A signal acts through its mean over a step."""
    count = _SHAPE_STEPS if any(x.envelope is not None for x in segment.modulations) else 1
    for k in range(count):
        plain = count == 1 and not signalled
        areas = segment.weights() if plain else segment.piece(k / count, (k + 1) / count, segment.terms)
        yield Segment(value(segment.duration) / count, {}, areas={n: value(x) for n, x in areas.items()})


def _turns(step: Segment) -> Any:
    return np.sqrt(sum(step.areas[name] ** 2 for name in _DRIVES if name in step.areas))


def _span(device: NVParts, steps: list[Segment], edges: tuple[float, ...], channels: Sequence[str]) -> _Span:
    exposed = [Exposed(step, _couplings(device, step, channels), nodes(edges)) for step in steps]
    return _Span(steps[0].duration * len(steps), exposed, edges, sum(map(_turns, steps)))


def _couplings(device: NVParts, step: Segment, channels: Sequence[str]) -> dict[str, Coefficients]:
    drive = {name: step.areas[name] for name in _DRIVES if name in step.areas}
    couplings = {
        AMBIENT: device.zeeman(device.field_gain() * step.duration) if np.any(step.duration) else {},
        "phase": {
            name[:-1] + "xy"[name[-1] == "x"]: x if name[-1] == "x" else -x for name, x in drive.items()
        },
        "amplitude": drive,
        "laser": {"pump": step.areas["pump"]} if "pump" in step.areas else {},
    }
    return {name: couplings[name] for name in channels if couplings[name]}


def _laser_pulses(
    device: NVParts, readout: OpticalReadout, channels: Sequence[str]
) -> tuple[list[_Span], list[_Span]]:
    """The light before and after the sequence. Of a long preparation, only the end is remembered."""
    first, *before = readout.before
    # The wings of a Gaussian beam remember all of it.
    memory = np.inf if device.is_gaussian else 2 * _MEMORY / device.baseline.pump_rate() + _SINGLET_MEMORY
    remembered = np.minimum(first.duration, memory)
    # A pulse that is remembered whole has the same timing in every cell, however bright it is.
    remembered = first.duration if np.all(remembered == first.duration) else remembered
    forgotten = first.duration - remembered

    def span(segment: Segment, lit: bool = True) -> _Span:
        (step,) = _constant_steps(segment, signalled=False)
        pump: Batched = step.areas.get("pump")
        couplings = {name: {"pump": pump} for name in channels if lit and pump is not None}
        edges = _edges([step]) if couplings else _even(1)
        return _Span(step.duration, [Exposed(step, couplings, nodes(edges))], edges)

    early = [span(Segment(forgotten, first.coefficients), lit=False)] if np.any(forgotten) else []
    late = map(span, [Segment(remembered, first.coefficients), *before])
    return [*early, *late], [span(segment) for segment in readout.after]


def _edges(steps: list[Segment], most: int = _MAX_PANELS) -> tuple[float, ...]:
    """Even panels of half a turn for a drive; for light, panels that shrink towards both ends."""
    areas = steps[0].areas
    if any(name in areas for name in _DRIVES):
        levels = ["minus", *(["plus"] if "upper_drive_x" in areas or "upper_drive_y" in areas else [])]
        turns = max(np.max(np.hypot(_turns(s), s.areas.get(level, 0.0))) for s in steps for level in levels)
        return _even(min(max(math.ceil(2 * turns - 0.2), 1), most))
    if np.max(areas.get("pump", 0.0)) < 0.05:
        return _even(1)
    return _graded(max(math.ceil(math.log(np.max(steps[0].duration) / (2 * _FINEST), 4)), 0))


@cache
def _even(panels: int) -> tuple[float, ...]:
    return tuple(np.linspace(0, 1, panels + 1).tolist())


@cache
def _graded(depth: int) -> tuple[float, ...]:
    half = [0.0, *(0.5 / 4**k for k in range(depth, 0, -1))]
    return (*half, 0.5, *(1 - x for x in reversed(half)))
