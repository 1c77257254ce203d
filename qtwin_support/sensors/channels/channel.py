"""A noise channel of a device: its spectra as a file gives them, and their sweepable parameters."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

from qtwin_support.engine.jet import Batched
from qtwin_support.errors import InputError, naming, quoted, unknown_name
from qtwin_support.noise import spectra
from qtwin_support.sensors.channels.table import density_in_si, psd_unit, read_spectrum_table
from qtwin_support.units import Quantity, split_quantity

MAX_PARTS = 32
BOTH_DENSITIES = "asd and psd both give the density, and could disagree. Keep one."

KINDS: dict[str, type[spectra.Spectrum]] = {
    "white": spectra.White,
    "power": spectra.PowerLaw,
    "ou": spectra.OrnsteinUhlenbeck,
    "telegraph": spectra.Telegraph,
    "oscillator": spectra.Oscillator,
    "table": spectra.Tabulated,
    "line": spectra.Line,
}
_OTHER_NAMES = {"1/f": "power", "pink": "power", "power-law": "power", "ornstein-uhlenbeck": "ou"}
_SCALE = Quantity(low=0)
_FREQUENCY = Quantity("Hz", positive=True)


@dataclass(frozen=True)
class Noise:
    """A sum of independent noises in `unit`, whose amplitude is multiplied by `scale`."""

    unit: str
    parts: tuple[spectra.Spectrum, ...]
    scale: Batched = 1.0
    weak: bool = dataclasses.field(default=False, compare=False)
    """Set by a study which has found that it leaves the mean signal as it is, so that no traces are drawn."""

    @classmethod
    def parse(cls, written: Any, unit: str) -> Self:
        """From one spectrum, a list of them, or {kind: sum, parts: [...]}."""
        settings = {"kind": "sum", "parts": written} if isinstance(written, list | tuple) else written
        if isinstance(settings, spectra.Spectrum):
            settings = _settings(settings, unit)
        if not isinstance(settings, Mapping):
            raise InputError(
                f"needs a spectrum, as in {{kind: ou, rms: ..., corner: ...}}, but is {quoted(written)}."
            )
        settings = dict(settings)
        with naming("scale"):
            scale = _SCALE.parse(settings.pop("scale", 1.0))
        parts = [settings]
        if str(settings.get("kind")).lower() == "sum":
            parts = settings.get("parts", [])
            if settings.keys() - {"kind", "parts"} or not isinstance(parts, list | tuple):
                raise InputError("a sum takes a list of `parts` and a `scale`, and nothing else.")
        if not 0 < len(parts) <= MAX_PARTS:
            raise InputError(f"needs 1 to {MAX_PARTS} spectra, but has {len(parts)}.")
        return cls(unit, tuple(_spectrum(part, unit) for part in parts), scale)

    def settings(self) -> dict[str, Any]:
        parts = [_settings(part, self.unit) for part in self.parts]
        return (parts[0] if len(parts) == 1 else {"kind": "sum", "parts": parts}) | {
            "scale": _SCALE.text(self.scale)
        }

    def quantities(self) -> dict[str, Quantity]:
        """Each numeric parameter. In a sum, the parts are numbered from 1, as in '2.rms'."""
        return {"scale": _SCALE} | {
            self._path(k, name): quantity
            for k, part in enumerate(self.parts)
            for name, quantity in parameters(type(part), self.unit).items()
        }

    def values(self) -> dict[str, Batched]:
        return {"scale": self.scale} | {
            self._path(k, name): getattr(part, name)
            for k, part in enumerate(self.parts)
            for name in parameters(type(part), self.unit)
        }

    def with_values(self, values: Mapping[str, Batched]) -> Self:
        def changed(k: int, part: spectra.Spectrum) -> spectra.Spectrum:
            paths = {name: self._path(k, name) for name in parameters(type(part), self.unit)}
            return replace(part, **{name: values[path] for name, path in paths.items() if path in values})

        parts = tuple(changed(k, part) for k, part in enumerate(self.parts))
        return replace(self, parts=parts, scale=values.get("scale", self.scale))

    def _path(self, part: int, name: str) -> str:
        return name if len(self.parts) == 1 else f"{part + 1}.{name}"


@cache
def parameters(kind: type[spectra.Spectrum], unit: str) -> dict[str, Quantity]:
    """The numeric parameters of a kind of spectrum, for a noise in `unit`."""
    known = {
        "asd": Quantity(f"{unit or '1'}/sqrt(Hz)", low=0),
        "rms": Quantity(unit, low=0, difference=True),
        "exponent": Quantity(low=-2, high=4),
        "cutoff": Quantity("Hz", positive=True, infinite=True),
        "rate": Quantity("1/s", positive=True),
        **dict.fromkeys(("low", "at", "corner", "frequency"), _FREQUENCY),
    }
    coefficient = Quantity(psd_unit(unit), low=0)
    columns = ("frequency", "psd") if kind is spectra.Tabulated else ()
    names = [field.name for field in dataclasses.fields(kind) if field.name not in columns]
    return {name: known.get(name, coefficient) for name in names}


def _settings(spectrum: spectra.Spectrum, unit: str) -> dict[str, Any]:
    kind = next(name for name, known in KINDS.items() if isinstance(spectrum, known))
    written = {
        name: q.text(float(getattr(spectrum, name))) for name, q in parameters(type(spectrum), unit).items()
    }
    if isinstance(spectrum, spectra.Tabulated):
        # The numbers themselves, so that a saved result does not depend on the file.
        columns = {"frequency": list(spectrum.frequency), "density": list(spectrum.psd)}
        written |= {**columns, "frequency_unit": "Hz", "unit": psd_unit(unit)}
    return {"kind": kind, **written}


def _spectrum(written: Any, unit: str) -> spectra.Spectrum:
    if isinstance(written, spectra.Spectrum):
        written = _settings(written, unit)
    if not isinstance(written, Mapping) or "kind" not in written:
        raise InputError(f"each spectrum needs a `kind`. Choose from: {', '.join(KINDS)}.")
    settings = dict(written)
    name = str(settings.pop("kind")).strip().lower()
    if (name := _OTHER_NAMES.get(name, name)) not in KINDS:
        raise unknown_name("kind", name, [*KINDS, "sum"])
    kind, known = KINDS[name], parameters(KINDS[name], unit)
    values: dict[str, Any] = {}
    if kind is spectra.Tabulated:
        values = read_spectrum_table(
            {key: settings.pop(key) for key in list(settings) if key not in known}, unit
        )
    if "psd" in settings and "asd" in known:
        if "asd" in settings:
            raise InputError(BOTH_DENSITIES)
        with naming("psd"):
            settings["asd"] = math.sqrt(_density(settings.pop("psd"), unit))
    for key, setting in settings.items():
        if key not in known:
            raise unknown_name(f"parameter of {name} noise", key, known)
        with naming(key):
            is_density = known[key].unit.endswith("/Hz")
            values[key] = known[key].parse(_density(setting, unit) if is_density else setting)
    for field in dataclasses.fields(kind):
        if field.name not in values and field.default is dataclasses.MISSING:
            why = (
                " It is 1/(the time over which shots are averaged), such as 1 Hz."
                if field.name == "low"
                else ""
            )
            raise InputError(
                f"{name} noise needs `{field.name}`, in {known[field.name].unit or 'no unit'}.{why}"
            )
    if kind is spectra.Telegraph and values.get("cutoff", math.inf) < math.inf:
        raise InputError("telegraph noise cannot have a cutoff: filtering would round off its jumps.")
    return kind(**values)


def _density(written: Any, unit: str) -> float:
    """A power density, which may be written in decibels."""
    if isinstance(written, str) and "db" in written.lower():
        written = float(density_in_si(*split_quantity(written), unit, frequency=1.0))
    return Quantity(psd_unit(unit), low=0).parse(written)
