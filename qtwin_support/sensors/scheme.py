"""A scheme: one way of running an instrument, and the only way from its parts to any output."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

from qtwin_support.engine.jet import Batched
from qtwin_support.sensors.channels.transfer import Responses, slow_responses
from qtwin_support.sensors.declarations import Caution, Mechanism, Output, Reading, Spread
from qtwin_support.sensors.device import Device, hooks


class Scheme(ABC):
    """A device in operation.

    The device's parameters may be arrays that broadcast, and jets. Every output has their batch shape,
    and carries its exact derivative in each parameter that is an outer variable, or is refused.

    >>> from qtwin_support import load
    >>> from qtwin_support.engine.jet import tangent, variable
    >>> device = load("nv-cw", linewidth="1 MHz", dip="2 %")
    >>> line = device.with_values({"dip": variable(0.02, "dip", outer=True)}).scheme.curve(0.5e6)
    >>> float(tangent(line, "dip", outer=True))
    -0.5
    """

    abscissa: ClassVar[str]
    """The parameter against which `curve` is recorded."""
    uses: ClassVar[frozenset[str]] = frozenset()
    """The parameters that it reads, among those that some schemes of the sensor do not."""
    key_parameters: ClassVar[tuple[str, ...]] = ()
    """Those that matter most. A starter file puts them first."""
    runs_on_gpu: ClassVar[bool] = True

    def __init__(self, device: Any) -> None:
        self.device = device

    @abstractmethod
    def read(self) -> Reading:
        """The outcome of one shot."""

    @abstractmethod
    def mean_signal(self) -> Batched:
        """The reading's signal alone, without the cost of its tangent in what is sensed."""

    @abstractmethod
    def signal(self) -> tuple[Reading, dict[str, Batched]]:
        """The reading, and a value for each of `outputs`."""

    @abstractmethod
    def outputs(self) -> Mapping[str, Output]:
        """What `signal` gives besides the reading."""

    @abstractmethod
    def curve(self, x: Batched) -> Batched:
        """What a lab records while it sets the `abscissa` to `x`, which broadcasts with the batch."""

    def unused(self) -> Mapping[str, str]:
        """Parameters that it does not read at these settings, each with a reason like 'without pi pulses'."""
        return {}

    def spreads(self) -> Iterator[Spread]:
        """Ways in which members differ that only this scheme resolves. They follow those of the parts."""
        return iter(())

    def mechanisms(self, of_parts: list[Mechanism]) -> list[Mechanism]:
        """The parts' mechanisms, as they act in this scheme."""
        return of_parts

    def faults(self) -> Iterator[Caution]:
        """Values with which it cannot run."""
        return iter(())

    def cautions(self) -> Iterator[Caution]:
        """Where its model is used outside its range."""
        return iter(())

    def bias_cautions(self) -> Iterator[Caution]:
        """Those that concern the bias alone."""
        return iter(())

    def check_responds(self) -> None:  # noqa: B027
        """Refuse a budget if it would be blind even with perfect parts."""

    def drift_steps(self) -> Mapping[str, float]:
        """Parameters in which it refuses a tangent, and the relative step of a central difference."""
        return {}

    def relative_cost(self) -> float:
        """The working memory of one reading, against that of a plain Ramsey shot."""
        return 1.0

    def output_slope(self, unit: str) -> float | None:
        """The instrument's output in `unit`, such as V, for each unit sensed, if that was measured."""
        return None

    def responses(self, reading: Reading, names: Sequence[str]) -> Responses:
        """How each named shared noise reaches the estimates. By default a shot feels its mean."""
        return slow_responses(self.device, reading, names)

    def phase_variances(self) -> Mapping[str, Batched]:
        """For the shared noises that can lower the mean signal, the variance (rad^2) of a shot's phase."""
        return {}

    def noise_cautions(self) -> Iterator[Caution]:
        """Where `responses` are outside their range."""
        return iter(())

    def has_nulls(self) -> bool:
        """Whether a noise may cancel at the operating point alone, so that a drift would let it in."""
        return True


class OwnReading(Scheme):
    """The scheme of a device that has no parts and takes its own reading, as a user's sensor does."""

    def read(self) -> Reading:
        return self.device.read()

    def mean_signal(self) -> Batched:
        return self.read().signal

    def signal(self) -> tuple[Reading, dict[str, Batched]]:
        return self.device.signal()

    def outputs(self) -> Mapping[str, Output]:
        return self.device.signal_outputs

    def curve(self, x: Batched) -> Batched:
        """The signal against what is sensed."""
        return self.device.with_values({self.device.sensed: x}).read().signal


def scheme_of(device: Device) -> Scheme:
    """The scheme by which any device runs."""
    return (hooks(device).scheme or OwnReading)(device)
