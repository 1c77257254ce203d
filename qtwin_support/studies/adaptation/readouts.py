"""Readouts: the scans that probe a device, and the photon counts that the twin expects of them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from qtwin_support.batch.evaluate import check_possible
from qtwin_support.batch.sweep import Sweep, make_sweep
from qtwin_support.engine.jet import Batched, tangent, value, variable
from qtwin_support.errors import InputError, naming, quoted, unknown_name, whole_number
from qtwin_support.sensors.loading.build import load
from qtwin_support.sensors.nv.device import NVDevice
from qtwin_support.studies.adaptation.family import Family, in_chunks

Scans: TypeAlias = Sequence[Mapping[str, Any]]

MAX_SCANS, MAX_POINTS, MAX_SHOTS = 64, 4096, 10**12
# Counts are whole numbers, which float64 holds exactly up to 9e15.
MAX_PHOTONS = 1e15
DEFAULT_READOUT = "Ramsey grid"
STEPPED = ("tau", "detuning_error", "amplitude_error")


def candidates(device: NVDevice) -> dict[str, Scans]:
    """The built-in readouts, scaled to the device's own tau."""
    tau = device.tau
    trace, quarter_turn = np.linspace(0.5, 4, 8) * tau, 0.25 / tau
    opening = {"microwave": "pi/2", "phase": "y"}
    in_phase = [opening, {"wait": "1 tau"}, opening]
    both: list[dict[str, Any]] = [{"tau": trace}, {"sequence": in_phase, "tau": trace}]
    several = [
        *both,
        {"sequence": "echo", "tau": trace[[3, 7]]},
        {"sequence": [{"microwave": "5 pi/2"}]},
        {"sequence": [{"microwave": "pi"}, {"wait": "1 tau"}], "tau": [10 * tau, 100 * tau]},
    ]
    errors = {"detuning_error": [-quarter_turn, 0.0, quarter_turn], "amplitude_error": [-0.25, 0.25]}
    return {
        "one point": [{}],
        "two quadratures": [{}, {"sequence": in_phase}],
        "trace": [{"tau": trace}],
        "detuned trace": [{"tau": trace, "detuning_error": 2 * quarter_turn}],
        "two-quadrature trace": both,
        DEFAULT_READOUT: [{"tau": [tau, 3 * tau], **errors}],
        "several sequences": several,
        "both transitions": [*several, {"sequence": "double-quantum", "tau": trace[:2]}],
    }


class Readout:
    """Scans, each a sequence over a grid of settings. All points share a probe's shots evenly."""

    def __init__(self, family: Family, scans: str | Scans) -> None:
        if isinstance(scans, str):
            known = candidates(family.device)
            by_case = {name.lower(): found for name, found in known.items()}
            if scans.lower() not in by_case:
                raise unknown_name("readout", scans, known)
            scans = by_case[scans.lower()]
        scans = [scans] if isinstance(scans, Mapping) else scans
        if not isinstance(scans, list | tuple) or not 0 < len(scans) <= MAX_SCANS:
            raise InputError(
                f"a readout is a name, or a list of 1 to {MAX_SCANS} scans, not {quoted(scans)}."
            )
        self.family, self.scans = family, []
        for number, scan in enumerate(scans, start=1):
            with naming(f"scan {number}"):
                self.scans.append(_parse_scan(family.device, scan))
        self.points = sum(math.prod(scan.shape) for scan in self.scans)
        if self.points > MAX_POINTS:
            raise InputError(f"has {self.points:,} points, and the limit is {MAX_POINTS:,}. Use fewer.")
        for scan in self.scans:
            check_possible(scan)

    def written(self) -> list[dict[str, Any]]:
        """The scans as plain lists and numbers, from which the same readout can be made."""
        return [
            {"sequence": scan.device.settings()["sequence"]}
            | {name: axis.values.tolist() for name, axis in scan.parameters.items()}
            for scan in self.scans
        ]

    def labels(self) -> dict[str, np.ndarray]:
        """For each point: the number of its scan, and its settings."""
        labels: dict[str, list[np.ndarray]] = {name: [] for name in ("scan", *STEPPED)}
        for number, scan in enumerate(self.scans, start=1):
            settings = {"scan": number, "tau": scan.device.get("tau")}
            settings |= {name: scan.aligned(axis) for name, axis in scan.parameters.items()}
            for name, parts in labels.items():
                parts.append(np.broadcast_to(settings.get(name, 0.0), scan.shape).ravel())
        return {name: np.concatenate(parts) for name, parts in labels.items()}

    def checked_shots(self, shots: Any) -> int:
        shots = whole_number("shots", shots, self.points, MAX_SHOTS)
        if shots / self.points * self.family.device.photon_budget() > MAX_PHOTONS:
            raise InputError(f"shots: would count over {MAX_PHOTONS:.0e} photons at a point. Use fewer.")
        return shots

    def means(self, deviates: np.ndarray, shots: int) -> np.ndarray:
        """The expected counts, (n, points)."""
        return self._solve(deviates, shots, [])[0]

    def means_and_slopes(self, deviates: np.ndarray, shots: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """The expected counts, and their exact derivative in each deviate."""
        means, *slopes = self._solve(deviates, shots, self.family.parameters)
        return means, slopes

    def _solve(self, deviates: np.ndarray, shots: int, varied: Sequence[str]) -> list[np.ndarray]:
        def compute(z: np.ndarray) -> list[np.ndarray]:
            jets = [variable(x, name, outer=True) for name, x in zip(varied, z.T, strict=False)]
            drifted, columns = self.family.values(jets or z.T), []
            for scan in self.scans:
                counts = counts_in_a_shot(_probed(scan, drifted))
                parts = [value(counts), *(tangent(counts, name, outer=True) for name in varied)]
                columns.append([np.broadcast_to(x, (*scan.shape, len(z))).reshape(-1, len(z)) for x in parts])
            return [np.concatenate(part).T * (shots / self.points) for part in zip(*columns, strict=True)]

        return in_chunks(compute, 2 * self.points * self.family.device.relative_cost(), deviates)


def counts_in_a_shot(device: NVDevice) -> Batched:
    """A Poisson mean is its own variance: that of the signal, times the square of the swing in photons."""
    photons, contrast = device.photon_budget(), device.effective_contrast()
    if device.is_optical and not (device.derives("photons") and device.photons == "measured"):
        photons = photons / (2 - contrast)
    return device.read().variance * (photons * contrast) ** 2


def _probed(scan: Sweep, drifted: Mapping[str, Batched]) -> NVDevice:
    """The drifted devices along the last axis, under the scan's settings along those before it."""
    device: Any = scan.device.with_values(drifted)
    asked = {name: scan.aligned(axis)[..., None] for name, axis in scan.parameters.items()}
    if "tau" in asked:
        asked["tau"] = asked["tau"] * (device.tau / scan.device.get("tau"))
    if "detuning_error" in asked:
        asked["detuning_error"] = asked["detuning_error"] + device.detuning_error
    if "amplitude_error" in asked:
        asked["amplitude_error"] = (1 + asked["amplitude_error"]) * (1 + device.amplitude_error) - 1
    return device.with_values(asked)


def _parse_scan(device: NVDevice, scan: Any) -> Sweep:
    if not isinstance(scan, Mapping):
        raise InputError(f"needs settings, as in {{'tau': '0.2us:2us:8'}}, but is {quoted(scan)}.")
    axes = {}
    for name, values in scan.items():
        if name not in ("sequence", *STEPPED):
            raise unknown_name("setting of a scan", name, ("sequence", *STEPPED))
        if name != "sequence":
            several = ":" in values if isinstance(values, str) else np.iterable(values)
            axes[name] = values if several else [values]
    # A long tau lets any sequence load; the scan's own values are checked afterwards.
    changes = {"sequence": scan.get("sequence", "ramsey"), "tau": 1e3}
    # A probe keeps every count, where phase cycling would keep a difference.
    holder: Any = load(device, **changes, readout="optical" if device.is_optical else "fringe")
    if not holder.pulses:
        raise InputError("sequence: a scan is pulsed, so it cannot be cw. Choose another sequence.")
    sweep = make_sweep(holder.with_values({"tau": device.tau}), axes)
    if sweep.dims != tuple(sweep.parameters):
        raise InputError("each setting is an axis of its own. Give lists or ranges, not DataArrays.")
    return sweep
