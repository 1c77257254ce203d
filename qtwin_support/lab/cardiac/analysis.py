"""From a recording to a source: reject the ambient, average the beats, fit a dipole."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qtwin_support.errors import InputError, InputWarning, PhysicsWarning
from qtwin_support.lab.cardiac.beats import AverageBeat, Beats, average_beats, beats_of
from qtwin_support.lab.cardiac.channel_spectra import (
    CARDIAC_BAND,
    FLOOR_BAND,
    ChannelSpectra,
    band_pass,
    principal_modes,
    welch_spectrum,
)
from qtwin_support.lab.cardiac.dipoles import Conductor, Kind
from qtwin_support.lab.cardiac.localiser import Localiser, Source
from qtwin_support.lab.cardiac.monte_carlo import ErrorMap, error_map
from qtwin_support.lab.cardiac.recording import Recording, Sensors, announce, counted
from qtwin_support.lab.cardiac.region import Region
from qtwin_support.lab.cardiac.screening import screen
from qtwin_support.units import in_si, takes_si

ENOUGH_BEATS = 30
# At this angle (degrees) between a sensor and the normal, the currents in the chest move a fit by about 5 mm.
_TILT = 10


@dataclass(frozen=True, eq=False, repr=False)
class Magnetocardiogram:
    """What `analyse` found, in SI.

    Attributes:
        beats: every beat that was found, with the faults and gaps of the recording.
        before, after: the spectra on either side of the rejection; `band` is where their floors are read.
        variance_shares: of each principal component in the cardiac band, largest first.
        rejected: (channels, modes), the spatial patterns that were removed.
        average: the mean beat, after the rejection.
        model: the localiser, with the channels that were used and their weights.
        source: the dipole at the QRS peak.

    >>> from qtwin_support.lab.cardiac import synthetic_recording
    >>> result = analyse(synthetic_recording(beats=40, peak=200e-12).recording)
    >>> result.rejection > 5, result.fitted_map.shape
    (True, (26,))
    """

    beats: Beats
    before: ChannelSpectra
    after: ChannelSpectra
    band: tuple[float, float]
    variance_shares: np.ndarray
    rejected: np.ndarray
    average: AverageBeat
    model: Localiser
    source: Source

    @property
    def sensors(self) -> Sensors:
        """The sensors that were used: those of the recording, less the faulty ones."""
        return self.model.sensors

    @property
    def warnings(self) -> list[str]:
        """The cautions about the result, as they were announced."""
        return self.beats.warnings

    @property
    def rejection(self) -> float:
        """The floor before the rejection over the floor after it."""
        return self.before.floor(self.band) / self.after.floor(self.band)

    @property
    def fitted_map(self) -> np.ndarray:
        """The dipole's field after the same rejection, to set beside `average.qrs_map`."""
        return self.source.field - self.rejected @ (self.rejected.T @ self.source.field)

    @property
    def signal_lost(self) -> float:
        """The fraction of the norm of the dipole's field that the rejection removes."""
        return float(1 - np.linalg.norm(self.fitted_map) / np.linalg.norm(self.source.field))

    @property
    def bandwidth(self) -> float:
        """The width, in Hz, at which the floor after rejection would leave the noise seen in the average."""
        return self.average.count * ((self.average.noise() or np.nan) / self.after.floor(self.band)) ** 2

    @takes_si(noise="T", gain="")
    def error_map(
        self, noise: ArrayLike | None = None, gain: ArrayLike | None = None, draws: int = 200, seed: int = 0
    ) -> ErrorMap:
        """The localisation error of this source, under this array and rejection, for equal sensors.

        By default the noise is 0.1 % to 100 % of the strongest reading, and the gain error 0.1 % to 10 %.

        >>> from qtwin_support.lab.cardiac import synthetic_recording
        >>> analyse(synthetic_recording(beats=40, peak=200e-12).recording).error_map(draws=2).rms.shape
        (13, 7)
        """
        noise = np.abs(self.source.field).max() * np.logspace(-3, 0, 13) if noise is None else noise
        projector = np.eye(len(self.rejected)) - self.rejected @ self.rejected.T
        model = Localiser(self.sensors, self.source.kind, projector, self.model.region, self.model.conductor)
        gain = np.logspace(-3, -1, 7) if gain is None else gain
        return error_map(model, self.source.position, self.source.moment, noise, gain, draws, seed)

    def __repr__(self) -> str:
        position = ", ".join(f"{1e3 * x:.1f}" for x in self.source.position)
        return f"A {self.source.kind} dipole at ({position}) mm ± {1e3 * self.source.position_error:.2g} mm"


@takes_si(towards=None)
def analyse(
    recording: Recording,
    source: Kind = "current",
    *,
    modes: int | None = None,
    band: tuple[float, float] = FLOOR_BAND,
    towards: ArrayLike | None = None,
    depths: tuple[float, float] | None = None,
    conductor: Conductor = "free",
) -> Magnetocardiogram:
    """Locate the source of the QRS complex. For research, and not for diagnosis.

    Args:
        recording: one whose sensors are known.
        source: 'current' or 'magnetic', the kind of dipole.
        modes: how many principal components to reject. By default one, or none if it is the heart itself.
        band: where the noise floors are read, in Hz.
        towards: the direction from the array to the body. By default, that of lower z for a level array.
        depths: the range of the search behind the array, in metres. By default 0.01 to 0.2.
        conductor: 'free', or 'half-space' to include the currents that return through a flat chest.

    >>> from qtwin_support.lab.cardiac import synthetic_recording
    >>> result = analyse(synthetic_recording(beats=40, peak=200e-12).recording)
    >>> round(result.source.depth, 2)
    0.07
    """
    band = _pair(band, "Hz", "band")
    depths = None if depths is None else _pair(depths, "m", "depths")
    if recording.sensors is None:
        raise InputError("the recording does not say where its sensors are. Give a file of them (--sensors).")
    log: list[str] = []
    chosen = recording.select(recording.sensors.names)
    screened = screen(chosen, log)
    sensors, rate = recording.sensors.select(screened.names), recording.rate
    _check_sensors(chosen, sensors, source, conductor, modes or 0, log)
    region = Region.under(sensors.positions, towards, depths)
    beats = beats_of(chosen, screened, log)

    filtered = band_pass(screened.values, rate, CARDIAC_BAND)
    variances, patterns = principal_modes(filtered)
    cardiac = [_beats_with_heart(pattern @ filtered, beats) for pattern in patterns.T[: modes or 1]]
    modes = int(not cardiac[0]) if modes is None else modes
    if any(cardiac[:modes]):
        message = f"mode {cardiac.index(True) + 1} is the heart itself, and was rejected. Reject fewer modes."
        announce(message, PhysicsWarning, log)
    rejected, kept = patterns[:, :modes], patterns[:, modes:]
    filtered -= rejected @ (rejected.T @ filtered)
    average = average_beats(filtered, rate, beats.samples, screened.spoiled)
    del filtered
    before = welch_spectrum(screened.values, rate, screened.spoiled)
    after = welch_spectrum(kept @ kept.T @ screened.values, rate, screened.spoiled) if modes else before
    before.floor(band)

    model = Localiser(sensors, source, _weights(kept, average), region, conductor)
    dipole = model.fit(average.qrs_map, average.noise(model.weights))
    for message in _cautions(model, dipole, average):
        announce(message, PhysicsWarning, log)
    shares = variances / variances.sum()
    return Magnetocardiogram(beats, before, after, band, shares, rejected, average, model, dipole)


def _check_sensors(
    recording: Recording, sensors: Sensors, kind: Kind, conductor: Conductor, modes: int, log: list[str]
) -> None:
    if modes < 0:
        raise InputError(f"the number of modes to reject is {modes}. Give zero or more.")
    # Building a model refuses too few sensors before any time is spent.
    Localiser(sensors, kind, np.eye(len(sensors.names))[modes:], conductor=conductor)
    levels = recording.values[:, np.isfinite(recording.values).sum(axis=0).argmax()]
    total_field = np.nanmin(levels) > 2e-5 and np.nanmax(levels) < 1.02 * np.nanmin(levels)
    if total_field and (sensors.axes @ sensors.axes[0]).min() < 0.9:
        message = "all channels read the same total field, as scalar sensors do, but their axes differ."
        announce(f"{message} Give the direction of the Earth's field (--earth-field).", InputWarning, log)


def _beats_with_heart(course: np.ndarray, beats: Beats) -> bool:
    """Whether a mode's power gathers in the QRS complexes, as it does inside a shield."""
    from scipy.ndimage import uniform_filter1d

    power = uniform_filter1d(course**2, round(0.1 * beats.recording.rate))
    return bool(np.median(power[beats.samples]) > 4 * np.median(power))


def _weights(kept: np.ndarray, average: AverageBeat) -> np.ndarray:
    """The projector, then a whitening, so that a noisy sensor or leftover ambient counts for less."""
    variances, patterns = np.linalg.eigh(kept.T @ average.scatter @ kept)
    typical = np.median(variances)
    if average.count < 10 or typical <= 0:
        return kept.T
    # The added tenth keeps a direction that is quiet by chance from ruling the fit.
    return (kept @ patterns / np.sqrt(np.maximum(variances, 0) / typical + 0.1)).T


def _cautions(model: Localiser, dipole: Source, average: AverageBeat) -> list[str]:
    places = len(np.unique(model.sensors.positions, axis=0))
    tilt = np.degrees(np.arccos(min(np.abs(model.sensors.axes @ model.region.frame[2]).min(), 1)))
    cautions = {
        f"sensors point up to {tilt:.0f}° from the chest's normal, where the currents that return through "
        "the chest add to the field. Free space leaves them out, and misplaces the source: use "
        "--conductor half-space.": model.kind == "current" and model.conductor == "free" and tilt > _TILT,
        f"few beats: {average.count} in the average, whose noise is poorly known below {ENOUGH_BEATS}.": (
            average.count < ENOUGH_BEATS
        ),
        f"few sensors: {model.measurements} measurements at {counted(places, 'place')} for {model.unknowns} "
        "unknowns. Almost any map can be fitted, and the uncertainty may be far too small.": (
            model.measurements < 2 * model.unknowns or places <= model.unknowns
        ),
        "the fit ended on a wall of the search region, so neither the position nor its uncertainty holds. "
        "Check the sensors' positions, the side of the body (--towards) and the depths (--depths).": (
            dipole.on_bound
        ),
        f"one {dipole.kind} dipole leaves {100 * dipole.residual:.0f} % of the map unexplained. "
        "Check the sensors and the side of the body, or average more beats.": dipole.residual > 0.25,
        "a distant position fits nearly as well. Add sensors, or narrow the search (--depths).": (
            dipole.ambiguous
        ),
        "the uncertainty is over 20 mm, where its linear estimate fails. The true error may be far larger.": (
            dipole.position_error > 0.02
        ),
    }
    return [message for message, applies in cautions.items() if applies]


def _pair(given: ArrayLike, unit: str, name: str) -> tuple[float, float]:
    ends = np.asarray(in_si(given, unit, name))
    if ends.shape != (2,):
        raise InputError(f"{name}: needs two values, the low and the high.")
    return float(ends[0]), float(ends[1])
