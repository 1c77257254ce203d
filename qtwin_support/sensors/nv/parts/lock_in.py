"""The lock-in: how the carrier moves about an ODMR line, and that line if it was measured."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from qtwin_support.display import palette
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Exclusive, Mechanism
from qtwin_support.sensors.nv.parts.common import FRACTION_HINT, NVPart
from qtwin_support.sensors.nv.sequences import sequence_name
from qtwin_support.units import Quantity

LAG = "lock_in.lag"
"""The switch of the spin's lag behind the modulation: 1 is on, and 0 is off."""
SWING = "lock_in.swing"
"""The depth (Hz) while a period is being solved, and None while the carrier is at rest."""

OptionalSpan = Annotated[float | str, Quantity("Hz", positive=True, high=1e9, keywords=("none",))]
Dip = Annotated[float | str, Quantity(positive=True, high=1, keywords=("none",), hint=FRACTION_HINT)]


class LockIn(Assembled):
    modulation: Literal["hop", "square", "sine", "auto"] = Field(
        "hop",
        description="With `cw`: `square` and `sine` are demodulated with a sine, and the spin lags. `hop` is "
        "the ideal, with neither loss. `auto` is a hop for a measured line, and otherwise a sine.",
    )
    modulation_depth: Annotated[float | str, Quantity("Hz", positive=True, high=1e9, keywords=("best",))] = (
        Field(
            "best",
            description="In ODMR: how far the carrier moves each way; `best` is where one line is steepest.",
        )
    )
    modulation_frequency: Annotated[float, Quantity("Hz", low=0, high=1e9)] = Field(
        0.0,
        description="With `cw`: how often the carrier moves there and back; 0 leaves slow noise unrejected.",
    )
    time_constant: Annotated[float, Quantity("s", low=0, high=1e3)] = Field(
        0.0, description="With `cw`: that of the lock-in's first-order filter, which limits the bandwidth."
    )
    linewidth: OptionalSpan = Field(
        "none",
        description="In place of rabi: the measured full width of a continuous-wave line at half depth.",
    )
    dip: Dip = Field(
        "none", description="The measured depth of that line, as a part of the bright level. It is final."
    )
    slope: Annotated[float | str, Quantity("A/Hz", positive=True, keywords=("none",))] = Field(
        "none",
        description="With `cw`: the measured slope of the lock-in's rms output on resonance. It is final.",
    )
    sweep_span: OptionalSpan = Field(
        "none", description="With `swept-odmr`: the range of frequencies that is swept, about the line."
    )
    sweep_time: Annotated[float, Quantity("s", positive=True, high=1e6)] = Field(
        0.01, description="With `swept-odmr`: how long photons are counted in one sweep."
    )
    sweep_pause: Annotated[float, Quantity("s", low=0, high=1e6)] = Field(
        0.0, description="With `swept-odmr`: the rest of the time from one sweep to the next."
    )

    @property
    def waveform(self) -> str:
        """What `modulation` comes to."""
        if self.modulation != "auto":
            return self.modulation
        return "hop" if self.has_measured_line else "sine"

    @property
    def has_measured_line(self) -> bool:
        """Whether a budget takes the line as the lab measured it, and solves no spin."""
        return not self.derives("linewidth") and "linewidth" in self.scheme.uses


def _lags(device: LockIn) -> float:
    is_real = device.waveform != "hop" and "modulation" in device.scheme.uses
    return float(is_real and not device.has_measured_line and bool(np.any(device.modulation_frequency > 0)))


def _takes_a_measured_line(kind: type[LockIn], settings: Mapping[str, Any]) -> bool:
    written = settings.get("sequence")
    return isinstance(written, str) and "linewidth" in kind.scheme_named(sequence_name(written)).uses


def _faults(device: LockIn) -> Iterator[Caution]:
    if "linewidth" in device.scheme.uses:
        for name, other in (("linewidth", "dip"), ("dip", "linewidth")):
            lacks = device.derives(other) and not device.derives(name)
            yield Caution(lacks, f"{name}: a measured line needs its {other} too. Give both")


PART = NVPart(
    "Lock-in",
    LockIn,
    mechanisms=(Mechanism("lag", "Lock-in lag", palette.NAVY, {LAG: 0.0}, optional=True),),
    faults=_faults,
    exclusive=(
        Exclusive(
            "the line",
            ({"linewidth": "none", "dip": "none"}, {"microwave_power": "none", "rabi": math.inf}),
            when=_takes_a_measured_line,
        ),
    ),
    internal={LAG: _lags, SWING: lambda _: None},
)
