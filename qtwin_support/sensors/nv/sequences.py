"""Pulse sequences as lists of steps: the named ones, and a user's own."""

import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

from qtwin_support.errors import InputError, naming, quoted, unknown_name
from qtwin_support.units import Quantity, split_quantity

MAX_STEPS = 2100
MAX_PI_PULSES = 1024
RAMSEY, DOUBLE_QUANTUM, DOUBLE_QUANTUM_ECHO = "ramsey", "double-quantum", "double-quantum-echo"
CONTINUOUS = "cw"
_TWO_TONE = (DOUBLE_QUANTUM, DOUBLE_QUANTUM_ECHO)
NAMES = (RAMSEY, "echo", "cpmg-N", "xy8-N", *_TWO_TONE, "rabi")
_ALIASES = {
    "hahn": "echo",
    "hahn-echo": "echo",
    "xy8": "xy8-1",
    "dq": DOUBLE_QUANTUM,
    "dq-echo": DOUBLE_QUANTUM_ECHO,
    **dict.fromkeys(("odmr", "cw-odmr", "continuous-wave"), CONTINUOUS),
}
_COUNTED = re.compile(r"(cpmg|xy8)-(\d{1,9})")

_X, _Y = 0.0, math.pi / 2
_AXES = {"x": _X, "y": _Y, "-x": math.pi, "-y": -_Y}
_DURATION, _ANGLE = Quantity("s", low=0, high=1e3), Quantity("rad")


@dataclass(frozen=True)
class Step:
    """A microwave pulse of a given `angle`, or microwaves, a wait or a laser pulse of a given length.

    The length is `seconds`, plus `taus` times tau, less `pi_pulses` times the length of a pi pulse.
    """

    kind: Literal["microwave", "wait", "laser"]
    angle: float | None = None
    phase: float = 0.0
    seconds: float = 0.0
    taus: float = 0.0
    pi_pulses: float = 0.0
    two_tone: bool = False
    """Whether it drives both transitions, the lower one at `phase` and the upper at minus that."""

    @property
    def flips(self) -> bool:
        # Two tones swap m_s = +1 and -1 in a whole turn.
        return self.angle is not None and math.cos(self.angle / (2 if self.two_tone else 1)) < -0.5

    def opposite(self) -> "Step":
        """The closing pulse that reads the same fringe upside down."""
        return replace(self, phase=self.phase + (math.pi / 2 if self.two_tone else math.pi))

    def settings(self) -> dict[str, str]:
        length = f"{self.taus!r} tau" if self.taus else _DURATION.text(self.seconds)
        written = {str(self.kind): length if self.angle is None else _ANGLE.text(self.angle)}
        return written | {"phase": _ANGLE.text(self.phase)} if self.kind == "microwave" else written


Sequence = str | tuple[Step, ...]


def sequence_name(written: str) -> str:
    """A name as the package spells it.

    >>> sequence_name("XY8 4"), sequence_name("CW_ODMR")
    ('xy8-4', 'cw')
    """
    name = re.sub(r"[ _]", "-", written.strip().lower())
    name = re.sub(r"^(cpmg|xy-?8)(?=\d)", r"\1-", name).replace("xy-8", "xy8")
    return _ALIASES.get(name, name)


def parse_sequence(written: Any, schemes: Collection[str]) -> Sequence:
    """The checked name of a sequence or of one of the `schemes`, or the steps of a list."""
    known = list(dict.fromkeys([*NAMES, *schemes]))
    if isinstance(written, str):
        if (name := sequence_name(written)) in schemes:
            return name
        if name not in NAMES and not _COUNTED.fullmatch(name):
            raise unknown_name("sequence", name, known)
        steps_of(name)
        return name
    if not isinstance(written, list | tuple) or not 0 < len(written) <= MAX_STEPS:
        raise InputError(f"needs a name ({', '.join(known)}) or a list of 1 to {MAX_STEPS:,} segments.")
    steps = []
    for number, item in enumerate(written, start=1):
        with naming(f"segment {number}"):
            steps.append(_parse_step(item))
    return tuple(steps)


@cache
def steps_of(sequence: Sequence) -> tuple[Step, ...]:
    """The steps of a sequence. The last pulse of a named one is in quadrature with the first."""
    if not isinstance(sequence, str):
        return sequence
    if sequence == "rabi":
        return (Step("microwave", taus=1.0),)
    if sequence in _TWO_TONE:
        first, last = (Step("microwave", math.pi, phase, two_tone=True) for phase in (0.0, math.pi / 4))
        if sequence == DOUBLE_QUANTUM:
            return (first, Step("wait", taus=1.0), last)
        half = Step("wait", taus=0.5, pi_pulses=1)
        return (first, half, Step("microwave", 2 * math.pi, two_tone=True), half, last)
    counted = _COUNTED.fullmatch(sequence)
    pattern = [_X, _Y, _X, _Y, _Y, _X, _Y, _X] if sequence.startswith("xy8") else [_X]
    repeats = int(counted[2]) if counted else int(sequence == "echo")
    if counted and not 0 < repeats * len(pattern) <= MAX_PI_PULSES:
        raise InputError(f"a sequence may have 1 to {MAX_PI_PULSES} pi pulses, but {sequence} does not.")

    count = repeats * len(pattern)
    middle = [Step("wait", taus=1.0)]
    if count:
        end, between = (
            Step("wait", taus=0.5 / count, pi_pulses=0.5),
            Step("wait", taus=1 / count, pi_pulses=1),
        )
        pulses = [
            step for phase in pattern * repeats for step in (between, Step("microwave", math.pi, phase))
        ]
        middle = [end, *pulses[1:], end]
    return (Step("microwave", math.pi / 2, _Y), *middle, Step("microwave", math.pi / 2, _X))


def has_two_tones(sequence: Sequence) -> bool:
    """Whether it gathers its phase between m_s = +1 and -1."""
    return any(step.two_tone for step in steps_of(sequence)[:1])


def closes_with_pulse(sequence: Sequence) -> bool:
    """Whether its last step is a pulse that reads the phase gathered since an earlier one."""
    steps = steps_of(sequence)
    return sum(step.angle is not None for step in steps) > 1 and steps[-1].angle is not None


@cache
def refocusing_pulses(sequence: Sequence) -> int:
    """How many pi pulses lie between its first and its last pulse."""
    return sum(step.flips for step in [s for s in steps_of(sequence) if s.angle is not None][1:-1])


def _parse_step(written: Any) -> Step:
    kinds = [
        kind for kind in ("microwave", "wait", "laser") if isinstance(written, Mapping) and kind in written
    ]
    if len(kinds) != 1:
        raise InputError(
            f"needs one of microwave, wait and laser, as in {{wait: 1 us}}, but is {quoted(written)}."
        )
    kind: Any = kinds[0]
    allowed = (kind, "phase") if kind == "microwave" else (kind,)
    for key in written:
        if key not in allowed:
            raise unknown_name(f"setting of a {kind} segment", key, allowed)
    with naming("phase"):
        phase = written.get("phase", 0.0)
        phase = _AXES[phase.lower()] if str(phase).lower() in _AXES else _angle(phase)
    size = written[kind]
    if (taus := _multiple(size, "tau")) is not None:
        return Step(kind, phase=phase, taus=Quantity(low=0, high=1e6).parse(taus))
    if kind != "microwave":
        return Step(kind, seconds=_DURATION.parse(size))
    if isinstance(size, str) and re.search(r"[A-Za-zπ°]$", size.strip()):
        with suppress(InputError):
            return Step(kind, phase=phase, seconds=_DURATION.parse(size))
    if isinstance(size, str):
        with suppress(InputError):
            return Step(kind, Quantity("rad", positive=True, high=1e3).parse(_angle(size)), phase)
    raise InputError(
        f"needs a positive angle (pi/2, 90 deg) or a length (40 ns, 0.5 tau), but is {quoted(size)}."
    )


def _angle(written: Any) -> float:
    turns = _multiple(written.replace("π", "pi"), "pi") if isinstance(written, str) else None
    return _ANGLE.parse(written if turns is None else turns * math.pi)


def _multiple(written: Any, name: str) -> float | None:
    """The factor in 'tau', '0.5 tau' or '3 pi/2', or None for any other text."""
    found = re.fullmatch(rf"(.*?) ?\*? ?{name}(?: ?/ ?([1-9]\d{{0,8}}))?", str(written).strip().lower()[:200])
    if not found:
        return None
    factor, unit = split_quantity({"": "1", "-": "-1"}.get(found[1], found[1]))
    return None if unit else factor / int(found[2] or 1)
