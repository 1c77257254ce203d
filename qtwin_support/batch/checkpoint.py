"""A folder of finished chunks, from which a stopped job goes on.

It holds `job.json`, which says what is being computed and how it is cut up, and one NumPy archive
for each finished piece. Every file is written atomically, so a kill leaves none half written.
Each piece carries the random stamp of its `job.json`, so a job that is still running when its folder is
deleted and used again cannot pass its pieces to the new one. A folder may have no stamp at all.

A sweep is known again to within rounding, since another processor rounds a logarithmic range otherwise.

`job.json` also holds the revision of the sensor's model, which is 0 if it is absent. Pieces from before a
correction that touches the job are refused.
"""

import hashlib
import itertools
import json
import math
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qtwin_support.batch.sweep import Variable
from qtwin_support.errors import InputError, system_failures
from qtwin_support.files import atomic_write, note_input, read_text
from qtwin_support.sensors.device import Device, hooks
from qtwin_support.sensors.loading.build import Layer, build

FORMAT = 1
_MAX_JOB_BYTES = 10**8
_STAMP = "qtwin_stamp"
# A refusal names this many settings that differ, and gives those of their values that are this short.
_MAX_NAMED, _MAX_SHOWN = 20, 40

Arrays = Mapping[str, np.ndarray]
Label = tuple[int, int]
"""The number of a piece's chunk, and that of its share of the realisations."""

_MAX_STORED_VALUES = 100_000
# An error of one bit in a logarithm near 100 is this much of the value, with room to spare.
_ROUNDING = 1e-13
# The search for a sweep of which only the digest is known stops after hashing this many values.
_SEARCHED_VALUES, _MAX_TRIES = 10**7, 60_000

Swept = Mapping[str, Variable]
Values = Mapping[str, np.ndarray]


class Checkpoint:
    """The folder of one job.

    Args:
        job: all that the numbers depend on, but for the sweep. A folder that holds another job is refused.
        swept: the values of each swept parameter.
        layout: how to cut the job up. That of an earlier run wins, since its pieces are cut so.
        batch: the job's device, with an array in each swept parameter. Without a sweep it can be left out.
    """

    def __init__(
        self,
        folder: Path,
        job: dict[str, Any],
        swept: Swept,
        layout: dict[str, int],
        batch: Device | None = None,
    ) -> None:
        self.folder, self.layout, self._job, self._swept = folder, layout, _current(job), swept
        self._batch = build([Layer(job["device"])]) if batch is None else batch
        self._revision = max((x.revision for x in hooks(self._batch).corrections), default=0)
        self._manifest = folder / "job.json"
        self._stamp: str | None = None
        with system_failures():
            in_use = folder.exists() and (not folder.is_dir() or any(folder.glob("[!.]*")))
            has_job = self._manifest.exists()
        if has_job:
            self.layout = self._join()
        elif in_use:
            raise InputError(f"{folder}: is in use, and is not a checkpoint. Choose a new or empty folder.")

    def begin(self) -> None:
        """Claim the folder. Of jobs that start together, one writes `job.json` and the rest must match it."""
        if self._stamp is not None:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot be made ({error.strerror}). Choose another folder."
            ) from None
        stored = {
            "qtwin_checkpoint_format": FORMAT,
            "revision": self._revision,
            "layout": self.layout,
            "job": self._job | {"sweep": sweep_digest(self._swept)},
            "axes": short_axes(self._swept),
            "stamp": uuid.uuid4().hex,
        }
        with atomic_write(self._manifest, replace=False) as scratch:
            scratch.write_text(json.dumps(stored, indent=1), encoding="utf-8")
        if self._join() != self.layout:
            raise InputError(
                f"{self.folder}: another run of this job has just begun here, with other chunks. "
                "Run this one again, or choose another folder."
            )

    def _join(self) -> dict[str, int]:
        """The layout of the folder's job, if that is this one."""
        text = read_text(self._manifest, _MAX_JOB_BYTES)
        try:
            stored = json.loads(text)
            revision = int(stored.get("revision", 0))
            if stored["qtwin_checkpoint_format"] != FORMAT:
                raise InputError(f"{self.folder}: is from a newer qtwin. Upgrade, or choose another folder.")
            earlier = _current(stored["job"])
            layout = {name: max(int(stored["layout"][name]), 1) for name in self.layout}
            different = [name for name in self._job if earlier.get(name) != self._job[name]]
            if not is_same_sweep(self._swept, earlier["sweep"], stored.get("axes")):
                different.append("sweep")
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            raise InputError(f"{self._manifest}: is damaged. Delete the folder, or choose another.") from None
        if different:
            raise InputError(
                f"{self.folder}: is the checkpoint of another job, with a different "
                f"{' and '.join(different)}. {_differences(earlier['device'], self._job['device'])}"
                "Choose another folder, or delete this one."
            )
        self._check_revision(revision)
        self._stamp = str(stored.get("stamp", ""))
        return layout

    def _check_revision(self, stored: int) -> None:
        if stored > self._revision:
            raise InputError(f"{self.folder}: is from a newer qtwin. Upgrade, or choose another folder.")
        later = (x for x in hooks(self._batch).corrections if x.revision > stored)
        if changes := [x.change for x in later if np.any(x.touches(self._batch))]:
            raise InputError(
                f"{self.folder}: holds numbers that this qtwin corrects, since {', and '.join(changes)}. "
                "They cannot be mixed with new ones. Choose another folder, or delete this one, to compute "
                "the job afresh."
            )

    def has(self, piece: Label) -> bool:
        return self._file(piece).exists()

    def read(self, piece: Label, names: Iterable[str] = ()) -> Arrays | None:
        """A finished piece. One that is absent, damaged, another job's or without `names` gives None."""
        try:
            with self._file(piece).open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
                # NumPy stops short of a member's end, and so of its checksum, if its header is damaged.
                if archive.zip.testzip():
                    return None
                arrays = dict(archive)
        except Exception:  # A damaged archive can raise any error.
            return None
        if str(arrays.pop(_STAMP, "")) != self._stamp or not arrays.keys() >= set(names):
            return None
        note_input(self._file(piece))
        return arrays

    def write(self, piece: Label, arrays: Arrays) -> None:
        with atomic_write(self._file(piece)) as scratch, scratch.open("wb") as stream:
            np.savez(stream, **arrays, **{_STAMP: self._stamp})  # type: ignore[arg-type]

    def _file(self, piece: Label) -> Path:
        # Pieces from before shared noise was counted hold a wrong sensitivity, and are computed again.
        noise = self._job["device"].get("noise")
        prefix = "shared-" if isinstance(noise, Mapping) and noise.keys() - {"field"} else ""
        return self.folder / "{}{}-{}.npz".format(prefix, *piece)


def stored_backend(folder: Path) -> str | None:
    """The back end that began a checkpoint. What is wrong with a folder is said when it is opened."""
    try:
        return str(json.loads(read_text(folder / "job.json", _MAX_JOB_BYTES))["job"]["back end"])
    except (InputError, ValueError, KeyError, TypeError, RecursionError):
        return None


def _current(job: Mapping[str, Any]) -> dict[str, Any]:
    """A job whose device has any parameters that were added since, and no name."""
    return {**job, "device": build([Layer(job["device"]), Layer({"name": ""})]).settings()}


def _differences(there: Mapping[str, Any], here: Mapping[str, Any]) -> str:
    """A sentence that names the settings in which two devices differ, if any do."""
    found = list(_differing(there, here)) if there["sensor"] == here["sensor"] else ["sensor"]
    rest = f" and {len(found) - _MAX_NAMED} more" if len(found) > _MAX_NAMED else ""
    return f"The devices differ in {', '.join(found[:_MAX_NAMED])}{rest}. " if found else ""


def _differing(there: Mapping[str, Any], here: Mapping[str, Any]) -> Iterator[str]:
    for name in {**there, **here}:
        old, new = there.get(name, "none"), here.get(name, "none")
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            yield from (f"{name}.{inner}" for inner in _differing(old, new))
        elif old != new:
            short = max(len(str(old)), len(str(new))) <= _MAX_SHOWN
            yield f"{name} ({old} there, {new} here)" if short else name


def sweep_digest(swept: Swept, replaced: Values | None = None) -> str:
    digest = hashlib.sha256()
    for path, variable in swept.items():
        digest.update(f"{path} {' '.join(variable.dims)} {variable.values.shape}".encode())
        digest.update(np.ascontiguousarray((replaced or {}).get(path, variable.values), "<f8").tobytes())
    return digest.hexdigest()


def short_axes(swept: Swept) -> dict[str, list[float]]:
    """The values that a checkpoint keeps beside the digest, to be compared within rounding."""
    return {
        path: x.values.tolist()
        for path, x in swept.items()
        if x.values.ndim == 1 and x.values.size <= _MAX_STORED_VALUES and np.isfinite(x.values).all()
    }


def is_same_sweep(swept: Swept, digest: str, axes: Mapping[str, list[float]] | None) -> bool:
    """Whether `swept` is, but for rounding, the sweep of this digest. Not every checkpoint has `axes`."""
    if axes is None:
        size = sum(x.values.size for x in swept.values())
        tries = itertools.islice(_roundings(swept), min(_SEARCHED_VALUES // (size + 1) + 1, _MAX_TRIES))
        return any(sweep_digest(swept, values) == digest for values in tries)
    close = {
        path: np.array(stored)
        for path, stored in axes.items()
        if path in swept
        and swept[path].values.shape == (len(stored),)
        and np.allclose(stored, swept[path].values, rtol=_ROUNDING, atol=0)
    }
    return sweep_digest(swept, close) == digest


def _roundings(swept: Swept) -> Iterator[Values]:
    """The sweep as it is, then with the last bit of ever more values in its logarithmic ranges changed."""
    yield {}
    ranges = {path: x.values for path, x in swept.items() if _is_logarithmic(x.values)}
    # The C library's powers, which NumPy uses on all but the processors with AVX-512.
    yield {path: _with_plain_powers(values) for path, values in ranges.items()}
    inner = [(path, k) for path, values in ranges.items() for k in range(1, values.size - 1)]
    for count in range(1, len(inner) + 1):
        for places in itertools.combinations(inner, count):
            for directions in itertools.product((-np.inf, np.inf), repeat=count):
                changed = {path: values.copy() for path, values in ranges.items()}
                for (path, k), direction in zip(places, directions, strict=True):
                    changed[path][k] = math.nextafter(changed[path][k], direction)
                yield changed


def _is_logarithmic(values: np.ndarray) -> bool:
    if values.ndim != 1 or values.size < 3 or not 0 < values[0] * values[-1] < np.inf:
        return False
    return np.allclose(values, np.geomspace(values[0], values[-1], values.size), rtol=_ROUNDING, atol=0)


def _with_plain_powers(values: np.ndarray) -> np.ndarray:
    exponents = np.linspace(math.log10(abs(values[0])), math.log10(abs(values[-1])), values.size)
    inner = [math.copysign(math.pow(10, x), values[0]) for x in exponents[1:-1]]
    return np.array([values[0], *inner, values[-1]])
