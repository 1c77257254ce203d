"""What an NV device asks of the scheme by which it runs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np

from qtwin_support.display import palette
from qtwin_support.engine.jet import Batched, value
from qtwin_support.sensors.declarations import Caution, Mechanism, Output, Reading
from qtwin_support.sensors.nv.coefficients import detuning
from qtwin_support.sensors.nv.optics import ensemble_contrast
from qtwin_support.sensors.nv.parts import NVParts

_DRIVE_ERRORS = Mechanism(
    "pulses", "Drive errors", palette.GREEN, {"amplitude_error": 0.0, "detuning_error": 0.0}, optional=True
)


class Scheme(ABC):
    """A device in operation. Each method stands behind the one of the same name in `Device`."""

    signal_outputs: ClassVar[Mapping[str, Output]] = {
        "coherence": Output("", "coherence"),
        "population": Output("", "population of m_s = 0"),
    }
    runs_on_gpu: ClassVar[bool] = True
    key_parameters: ClassVar[tuple[str, ...]] = (
        *("sequence", "tau", "t2_star", "nitrogen", "t2", "laser_power", "beam_diameter", "dead_time"),
        *("leakage", "contrast", "photons", "count_rate", "collection", "bias_field", "temperature"),
    )

    def __init__(self, device: NVParts) -> None:
        self.device = device

    @abstractmethod
    def read(self) -> Reading: ...

    @abstractmethod
    def signal(self) -> tuple[Reading, dict[str, Batched]]: ...

    @abstractmethod
    def counts(self) -> tuple[Batched, Batched]:
        """The bright level (counts a second), and the photons of a bright and a dark shot together."""

    @abstractmethod
    def faults(self) -> Iterator[Caution]: ...

    @abstractmethod
    def cautions(self) -> Iterator[Caution]: ...

    @abstractmethod
    def bias_cautions(self) -> Iterator[Caution]: ...

    @abstractmethod
    def relative_cost(self, samples: float) -> float:
        """`samples` is the number of noise traces that are solved at once."""

    def check_responds(self) -> None:  # noqa: B027
        """Only some schemes can be blind to the field."""

    def steepest(self) -> Batched:
        """How far (Hz) from its centre the line is steepest, in a scheme that hops between its flanks."""
        return 0.0

    def outputs(self) -> Mapping[str, Output]:
        """Those of `signal_outputs` that this device gives."""
        return self.signal_outputs

    def players(self, mechanisms: list[Mechanism]) -> list[Mechanism]:
        """The parts' mechanisms, as they act in this scheme."""
        return mechanisms

    def effective_contrast(self) -> Batched:
        return ensemble_contrast(self.device)


def with_drive_kept(device: NVParts, mechanisms: list[Mechanism]) -> list[Mechanism]:
    """In ODMR the drive's strength makes the line, so only its errors can be switched off."""
    imperfect = any(np.any(value(device.get(path))) for path in _DRIVE_ERRORS.off)
    return [_DRIVE_ERRORS if m.name == "pulses" else m for m in mechanisms if imperfect or m.name != "pulses"]


def detuned(device: NVParts, offset: Batched) -> NVParts:
    return device.with_values({"detuning_error": device.detuning_error + offset})


def largest_detuning(device: NVParts) -> np.ndarray:
    """In Hz, over the coalitions with and without the thermal shift."""
    tracked = device.with_values({"thermal_tracking": 1.0})
    return np.maximum(np.abs(detuning(device)), np.abs(detuning(tracked)))
