"""The detector: how many photons it counts, and how a shot is read from them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from qtwin_support.engine.jet import Batched, is_fixed_at
from qtwin_support.errors import InputError
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Channel, Exclusive
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv.parts.common import FRACTION_HINT, NVPart
from qtwin_support.units import Quantity, carried_unit

_LEVELS = {
    "photons": "auto",
    "count_rate": "auto",
    "photocurrent": "auto",
    "collection": "none",
    "saturated_rate": "none",
}
_SET_THE_BRIGHTNESS = ("laser_power", "intensity", "beam_diameter", "saturation_power", "nitrogen", "centres")
# A tenth of the spin's signal outlasts this many excitations and then this time (s), spent in the singlet.
_REPOLARISING, _SHELVED = 5.1, 0.23e-6
# What may be written in volts, with the unit that it then has.
_IN_VOLTS = {"photocurrent": "V", "slope": "V/Hz"}
_REJECTION_HINT = "Give how much the noise power falls, such as 40 dB."


class Detector(Assembled):
    contrast: Annotated[float | str, Quantity(low=0, high=1, keywords=("model",), hint=FRACTION_HINT)] = (
        Field(
            "model",
            description="The optical contrast: a number, or `model` to compute it from the optical cycle.",
        )
    )
    photons: Annotated[float | str, Quantity(positive=True, keywords=("measured", "auto"))] = Field(
        "auto", description="Photons detected in a shot: the bright and the dark count together."
    )
    count_rate: Annotated[float | str, Quantity("1/s", positive=True, keywords=("auto",))] = Field(
        "auto", description="In place of photons: the counts a second from m_s = 0, with no microwaves."
    )
    photocurrent: Annotated[float | str, Quantity("A", positive=True, high=100, keywords=("auto",))] = Field(
        "auto", description="In place of photons: the photodiode's current from m_s = 0, with no microwaves."
    )
    collection: Annotated[
        float | str, Quantity(positive=True, high=1, keywords=("none",), hint=FRACTION_HINT)
    ] = Field("none", description="In place of photons: the part of the centres' light that is detected.")
    saturated_rate: Annotated[float | str, Quantity("1/s", positive=True, keywords=("none",))] = Field(
        "none", description="In place of photons: the counts a second in the limit of a saturation curve."
    )
    detector_gain: Annotated[float | str, Quantity("V/A", positive=True, keywords=("none",))] = Field(
        "none", description="Volts for each ampere. With it, photocurrent, slope and noise may be in volts."
    )
    reference: Literal["none", "beam", "gate"] = Field(
        "none",
        description="What a count is divided by: a sample of the `beam`, or a later `gate` of the pulse.",
    )
    rejection: Annotated[float, Quantity(low=1, infinite=True, hint=_REJECTION_HINT)] = Field(
        float("inf"),
        description="The factor by which a reference lowers the power of laser noise, as in 40 dB.",
    )
    readout: Literal["fringe", "optical", "phase-cycled"] = Field(
        "fringe",
        description="`optical` solves the laser pulses, and `fringe` takes them as perfect. "
        "`phase-cycled` pairs shots.",
    )
    cycled_readout: Literal["fringe", "optical"] = Field(
        "fringe", description="With `phase-cycled`: how each of its two shots is read, fringe or optical."
    )
    readout_window: Annotated[float, Quantity("s", positive=True, high=1)] = Field(
        300e-9, description="How long photons are counted, from the start of the laser pulse."
    )
    statistics: Literal["poisson", "binomial"] = Field(
        "poisson", description="The counting statistics: poisson or binomial."
    )

    @property
    def is_cycled(self) -> bool:
        return self.readout == "phase-cycled"

    @property
    def is_optical(self) -> bool:
        """Whether a pulsed shot includes its laser pulses."""
        return (self.cycled_readout if self.is_cycled else self.readout) == "optical"

    @property
    def reference_cost(self) -> float:
        """The factor on the variance of a count. A reference is as bright as the signal, so it doubles."""
        return 1.0 if self.reference == "none" else 2.0

    @property
    def level_follows_light(self) -> bool:
        """Whether the bright level is worked out from the light, and was not given as it is."""
        is_measured = self.derives("photons") and self.photons == "measured"
        return is_measured or not (self.derives("collection") and self.derives("saturated_rate"))

    def counts_per(self, unit: str) -> Batched:
        """The counts a second that one ampere, one volt or one 1/s of the detector's output stands for."""
        if unit == "1/s":
            return 1.0
        return 1 / (c.ELEMENTARY_CHARGE * (self.number("detector_gain") if unit == "V" else 1.0))

    def emitters(self) -> Batched:
        """The centres whose light is seen: the driven ones, and the others, taken to be as bright.

        A single centre has no others. It spends a part of its time in the other charge state.
        """
        centres, fraction = self.number("centres"), self.number("nv_minus_fraction") * self.driven_share()
        return centres / np.where((fraction > 0) & (centres != 1), fraction, 1.0)

    @model_validator(mode="before")
    @classmethod
    def _volts_as_amperes(cls, settings: Any) -> Any:
        settings = dict(settings)
        for group in ("drift", "uncertainty"):
            if isinstance(settings.get(group), Mapping):
                settings[group] = _in_amperes(settings[group], settings.get("detector_gain"))
        return _in_amperes(settings, settings.get("detector_gain"))

    def counts(self, emission: Callable[[], Batched], both: Batched) -> tuple[Batched, Batched]:
        """The bright level (counts a second), and the photons of a bright and a dark shot together.

        `emission` gives the photons a second of one bright centre, and `both` is those two shots' count
        over that of the bright one.
        """
        window = both * self.readout_window
        if not self.derives("photons"):
            rate = self.photons / window
        elif self.photons == "measured":
            # Switching the charge dilution off leaves the photons as they were measured.
            rate = self.lookup("count_rate")
        elif not self.derives("count_rate"):
            rate = self.count_rate
        elif not self.derives("photocurrent"):
            rate = self.number("photocurrent") / c.ELEMENTARY_CHARGE
        elif not self.derives("saturated_rate"):
            rate = self.saturated_rate * emission() / self.saturation()[1]
        else:
            rate = self.collection * self.emitters() * emission()
        drifts = {"photons": window, "count_rate": 1.0, "photocurrent": c.ELEMENTARY_CHARGE}
        for name, per_rate in drifts.items():
            if not is_fixed_at(self.offset(name), 0):
                rate = rate + self.offset(name) / per_rate
        return rate, rate * window


def _in_amperes(settings: Mapping[str, Any], gain: Any) -> dict[str, Any]:
    found = dict(settings)
    for name, unit in _IN_VOLTS.items():
        if (volts := _volts(settings.get(name), unit)) is None:
            continue
        if (per_ampere := _parsed(gain, "V/A")) is None:
            raise InputError(f"{name}: is in volts, which needs detector_gain. Give that, as in 10 kV/A.")
        found[name] = f"{volts / per_ampere!r} {unit.replace('V', 'A')}"
    return found


def _volts(written: Any, unit: str) -> float | None:
    """A bare number is in amperes. So is a unit with no V, which only Pint, slow to load, would refuse."""
    spelling = written if isinstance(written, str) else carried_unit(written) or ""
    return _parsed(written, unit) if "v" in spelling.lower() else None


def _parsed(written: Any, unit: str) -> float | None:
    """The positive value in `unit`, if it can be read so."""
    with suppress(InputError):
        return Quantity(unit, positive=True).parse(written)
    return None


def _unused(device: Detector, _: Mapping[str, str]) -> dict[str, str]:
    found = {"rejection": "without a reference"} if device.reference == "none" else {}
    return found if device.is_cycled else found | {"cycled_readout": "without readout: phase-cycled"}


def _faults(device: Detector) -> Iterator[Caution]:
    yield Caution(
        all(device.derives(name) and getattr(device, name) == unset for name, unset in _LEVELS.items()),
        "photons: has no value. Give photons, count_rate, photocurrent or collection",
    )
    yield Caution(
        "detector" in device.noise
        and device.noise["detector"].unit == "V"
        and device.derives("detector_gain"),
        "noise: that of the detector is in volts, which needs detector_gain. Give that, as in 10 kV/A",
    )
    if not device.derives("collection"):
        yield Caution(
            np.isinf(device.number("centres")),
            "collection: needs the number of centres that shine. Give centres, a number or `material`",
        )


def _cautions(device: Detector) -> Iterator[Caution]:
    if device.derives("contrast") and not (device.has_measured_line or device.derives("centres")):
        yield Caution(
            np.any(device.centres == 1)
            and (device.centres == 1) & (device.pump_rate() > device.saturation()[0]),
            "past saturation the light ionises a single centre, which the model leaves out, so `contrast: "
            "model` is up to twice too high. Give the contrast as measured, or lower laser_power",
        )
    if not (device.has_measured_line or device.derives("contrast") or device.derives("nv_minus_fraction")):
        yield Caution(
            device.number("nv_minus_fraction") < 1,
            "contrast is multiplied by nv_minus_fraction, but a measured contrast holds that dilution "
            "already. If it was measured, set nv_minus_fraction: 1",
        )
    if (
        device.derives("collection")
        and device.derives("saturated_rate")
        and not is_fixed_at(centres := device.number("centres"), np.inf)
    ):
        yield Caution(
            np.isfinite(centres)
            & (device.counts(float, 2.0)[0] > device.rates.radiative * device.emitters()),
            "more photons are counted than so few centres could emit. Check centres and the count",
        )


def early_gate(device: Detector, laser_time: Batched) -> Caution:
    """The gate closes a laser pulse of this length, and is taken to see no trace of the spin."""
    window = device.readout_window
    needed = _REPOLARISING / device.pump_rate() + _SHELVED if device.is_optical else 0
    return Caution(
        laser_time - window < np.maximum(needed, window) * (1 - 1e-9),
        "the reference gate opens before the laser has reset the spin, so it would cancel a part of the "
        "signal, and the result is flattered. Lengthen dead_time, or raise the laser's power",
    )


def free_photons(device: Detector) -> Iterator[Caution]:
    """A design that dims the light, or thins the centres, should pay for it in photons."""
    if device.level_follows_light:
        return
    for name in _SET_THE_BRIGHTNESS:
        yield Caution(
            np.ndim(getattr(device, name)) > 0,
            f"{name} is varied, but the photons stay as they were given, so the design pays nothing for "
            "less light. Give collection and centres, and the photons will follow",
        )


PART = NVPart(
    "Detector",
    Detector,
    channels=(Channel("detector", "A", "#555555", other_units=("1/s", "V")),),
    faults=_faults,
    cautions=_cautions,
    unused=_unused,
    exclusive=(Exclusive("the bright level", tuple({name: unset} for name, unset in _LEVELS.items())),),
)
