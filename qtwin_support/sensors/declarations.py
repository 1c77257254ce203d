"""The small objects that a sensor declares, and that budgets, figures and the reference read."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from pydantic import BaseModel

from qtwin_support.engine.jet import Batched

Coefficients = dict[str, Batched]
"""The coefficient of each of a model's operators, by its name."""


@dataclass(frozen=True)
class Mechanism:
    """One physical cause of error, and the values of the parameters at which it vanishes."""

    name: str
    label: str
    colour: str
    off: Mapping[str, float]
    drifts: tuple[str, ...] = ()
    """The parameters whose drift is drawn in this mechanism's colour."""
    optional: bool = False
    """Whether to leave it out of a budget in which it is already off."""
    costly: bool = False
    """Whether a shot is much cheaper without it, so that it is worth solving the two cases apart."""


class Reading(NamedTuple):
    """One shot: the mean signal, its slope in what is sensed, its variance, and the time taken (s)."""

    signal: Batched
    slope: Batched
    variance: Batched
    duration: Batched


class Output(NamedTuple):
    """A variable of a result: its unit, its description, and the labelled axis that it has, if any."""

    unit: str
    long_name: str
    dim: str | None = None


class Caution(NamedTuple):
    """A warning about a result, and where in a batch it applies."""

    applies: Batched
    message: str
    advisory: bool = False
    """Whether the result is right all the same, and could only be bettered. A design does not avoid it."""


Rule = Callable[[Any], Iterable[Caution]]
"""From a device to the cautions of one subject."""


class Correction(NamedTuple):
    """A change to a sensor's model that gives other numbers for the same settings."""

    revision: int
    """The revision of the model that first has it. A model without corrections is revision 0."""
    change: str
    """What the corrected model does, with the names of the parameters concerned."""
    touches: Callable[[Any], Batched]
    """From a device, which may hold arrays, to where its numbers change."""


@dataclass(frozen=True)
class Channel:
    """A way for noise to enter a sensor. A device file gives it a spectrum, under `noise`."""

    name: str
    unit: str
    colour: str
    couples: Callable[..., Coefficients] | None = None
    """What one unit of a trace adds to the model. The sensor says what it is called with."""
    is_integral: bool = False
    """Whether the noise is the integral of what couples, as a phase is of a frequency."""
    in_pulses: bool = False
    """Whether the pulses sample it, so that instantaneous ones feel its every frequency."""
    in_drive: bool = False
    """Whether it scales the drive, and so follows a pulse's envelope."""
    other_units: tuple[str, ...] = ()
    """Further units in which its spectrum may be given."""
    is_bath: bool = False
    """Whether every atom has its own copy of it. Any other noise is shared, and moves the whole signal."""

    @property
    def mechanism(self) -> Mechanism:
        label = f"{self.name.replace('_', ' ').capitalize()} noise"
        off = {f"noise.{self.name}.scale": 0.0}
        return Mechanism(f"{self.name}_noise", label, self.colour, off, optional=True, costly=True)


@dataclass(frozen=True)
class Exclusive:
    """Ways of saying one thing. A later layer's way replaces an inherited one, and one layer may give one."""

    subject: str
    """What they all give, such as 'the bright level'."""
    ways: tuple[Mapping[str, Any], ...]
    """The parameters of each way, with the value that each holds when it is not given."""
    when: Callable[[Any, Mapping[str, Any]], bool] = lambda kind, settings: True
    """Whether they exclude each other, from the device's class and its parameters as they are written."""
    has_other_use: Callable[[Mapping[str, Any]], bool] = lambda settings: False
    """Whether the last way matters in another place too. It then replaces an inherited first way, but is
    never unset itself, and may stand beside the first."""


class Spread(NamedTuple):
    """One way in which the members of an ensemble differ, such as the state of their nucleus."""

    name: str
    size: int
    at: Callable[[Any, Any], tuple[dict[str, Batched], Batched]]
    """From the device with the earlier spreads in it, and an array of the indices 0 to size - 1, to each
    member's own values and its weight."""


@dataclass(frozen=True)
class Part:
    """One part of an instrument, such as its laser. One file holds all that a part declares."""

    name: str
    parameters: type[BaseModel]
    """A class whose own annotations are the part's parameters."""
    mechanisms: tuple[Mechanism, ...] = ()
    channels: tuple[Channel, ...] = ()
    terms: Callable[[Any], Coefficients] | None = None
    """What the part adds to the model's coefficients. The terms of all parts are summed."""
    faults: Rule | None = None
    """Values that are valid alone but not together."""
    cautions: Rule | None = None
    """Where the part's model is used outside its range."""
    exclusive: tuple[Exclusive, ...] = ()
    unused: Callable[[Any, Mapping[str, str]], Mapping[str, str]] | None = None
    """From a device and the parameters that its scheme does not use, to the part's own that then play no
    part, each with a reason such as 'with hyperfine: none'."""
    spreads: Callable[[Any], Iterable[Spread]] | None = None
    internal: Mapping[str, Callable[[Any], Batched]] = field(default_factory=dict)
    """Dotted paths that a study can set and a file cannot, such as a switch, with their values until then."""


@dataclass(frozen=True)
class Hooks:
    """What general code may ask of a kind of sensor, through `hooks(device)`.

    A public attribute of `Device` would take a name from users' sensors, so each new hook goes here.
    """

    parts: tuple[Part, ...] = ()
    schemes: Mapping[str, Any] = field(default_factory=dict)
    """The class of each scheme, by the `sequence` that chooses it. The first takes any other sequence."""
    scheme: Callable[[Any], Any] | None = None
    """From a device to its scheme."""
    keywords: Mapping[str, Callable[[Any], Batched]] = field(default_factory=dict)
    """For each parameter that may hold a keyword, such as `auto`, the number that the keyword stands for."""
    design_cautions: Callable[[Any], Iterable[Caution]] = lambda _: ()
    """The cautions of a design, from the device with an array in each parameter that is varied."""
    corrections: tuple[Correction, ...] = ()
    """A checkpoint of an earlier revision is refused if one of these touches its device."""
    floor: str = "readout noise"
    """What limits the sensitivity when no mechanism does."""
    tuned: str | None = None
    """The parameter along whose sweep a budget names the best setting."""
    bias_maps: Mapping[str, str] = field(default_factory=dict)
    """Variables that a map adds, each with the mechanism whose share of the bias it holds."""
    drifting_keywords: Mapping[str, str] = field(default_factory=dict)
    """Parameters that can drift while they hold this keyword, whose number then adds `device.offset`."""
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The labels along each axis that the sensor's own outputs of a budget have."""

    @cached_property
    def exclusive(self) -> tuple[Exclusive, ...]:
        return tuple(group for part in self.parts for group in part.exclusive)

    @cached_property
    def exclusive_names(self) -> frozenset[str]:
        return frozenset(name for group in self.exclusive for way in group.ways for name in way)

    @cached_property
    def internal(self) -> dict[str, Callable[[Any], Batched]]:
        return {path: default for part in self.parts for path, default in part.internal.items()}

    @cached_property
    def channels(self) -> dict[str, Channel]:
        return {channel.name: channel for part in self.parts for channel in part.channels}

    @property
    def mechanisms(self) -> tuple[Mechanism, ...]:
        own = (mechanism for part in self.parts for mechanism in part.mechanisms)
        return (*own, *(channel.mechanism for channel in self.channels.values()))
