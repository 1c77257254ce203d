"""Spectra and references on one grid: their decomposition, its scatter, and its cautions.

With no NV0 reference, light below 595 nm gives each spectrum's NV0 part up to one common factor.
Only the faint 637 nm line fixes that factor, and only if the shapes stay the same from one spectrum to the
next. Refocusing breaks that: it tilts each spectrum. So the factor is found in several ways, each of which
is right for an ideal series, and their disagreement is part of the error.
"""

from collections.abc import Iterator

import numpy as np

from qtwin_support.errors import InputError
from qtwin_support.lab.charge import unmixing
from qtwin_support.lab.charge.emission import Emission, noise
from qtwin_support.lab.charge.result import ChargeState, light_fraction

_RESAMPLINGS = 24
_LEAST_SPREAD = 0.03
# Two such errors to either side span half of all fractions.
_LARGEST_ERROR = 0.125

# NV0 alone emits here, and the stretch is clear of its own line and of a green laser's Raman line.
_PLAIN_NV0 = (579.0, 598.0)
_OTHER_REACHES = (6.0, 12.0)
# In 1/nm: 30 % over 100 nm.
_LARGEST_TILT = 0.003


class Decomposition:
    """`used` marks the pixels of the grid `nm` to fit. The references are NV0's and NV-'s, or None."""

    def __init__(
        self,
        nm: np.ndarray,
        used: np.ndarray,
        spectra: list[Emission],
        references: list[Emission | None],
        recipe: str,
    ) -> None:
        def sampled(s: Emission) -> np.ndarray:
            return np.array([np.interp(nm, s.nm, values) for values in (s.counts, noise(s.counts))])

        self.nm, self.used, self.recipe = nm, used, recipe
        self.counts, self.sigma = np.stack([sampled(s) for s in spectra], axis=1)
        self.references = [sampled(s) if s else None for s in references]
        self._scale = np.sqrt((self.sigma[:, used] ** 2).mean(axis=1, keepdims=True))

    @property
    def method(self) -> str:
        given = [n for n, r in zip(("NV0", "NV-"), self.references, strict=True) if r is not None]
        source = f"the {' and '.join(given)} reference" if given else "the series alone"
        return "the paper's recipe" if self.recipe == "paper" else source

    def solve(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The shapes, the amounts of each, and the error of the intensity fraction."""
        alone = all(reference is None for reference in self.references)
        remedy = "Give an NV0 spectrum with --nv0, or add spectra taken at very different laser powers."
        if alone and len(self.counts) < 2:
            raise InputError(f"one spectrum cannot be split without a reference. {remedy}")
        counts, sigma = (x[:, self.used] / self._scale for x in (self.counts, self.sigma))
        too_alike = InputError(f"the series varies too little to give the two line shapes. {remedy}")
        if alone and unmixing.variation(counts, sigma) < 1.5:
            raise too_alike
        pure, amounts = self._unmix(None)
        if alone and np.ptp(light_fraction(amounts)) < _LEAST_SPREAD:
            raise too_alike
        rng = np.random.default_rng(0)
        draws = [light_fraction(self._unmix(rng)[1]) for _ in range(_RESAMPLINGS)]
        error = np.std(draws, axis=0, ddof=1)
        if self.references[0] is None:
            error = np.hypot(error, self._ambiguity(light_fraction(amounts)))
            if error.max() > _LARGEST_ERROR:
                bounds = _most_nv_minus(self.nm, self.counts, self.used)
                raise InputError(
                    "these spectra do not determine the NV- fraction: the 637 nm line is too faint, or their "
                    "shapes change in other ways too, as after refocusing. The light below 595 nm only shows "
                    f"that at most {bounds.max():.2f} of the light is from NV-. {remedy}"
                )
        return pure, amounts, error

    def cautions(self, result: ChargeState) -> Iterator[str]:
        floors = self._scale[:, 0] / self.counts[:, self.used].max(axis=1)
        for name, residual, floor in zip(result.names, result.residual, floors, strict=True):
            if residual > max(0.01, 2 * floor):
                yield (
                    f"{name}: two shapes leave a residual of {100 * residual:.1f} % of the peak. "
                    "Look for other light, or for a reference from another set-up"
                )
        smooth = unmixing.trend(result.shapes)
        parts = result.intensities.sum(axis=0)[:, None] * smooth
        if parts.min() < -0.02 * parts.sum(axis=0).max():
            yield "a line shape dips below zero, so the fractions are doubtful. Check reference and offset"
        if result.intensity_error.max() > 0.05:
            yield "a fraction is uncertain by over 0.05. Expose for longer, or give a reference"
        if self.references[0] is None:
            line = unmixing.line_weights(self.nm, result.shapes[1], self.used)
            if line @ result.shapes[1] < 0.03 * smooth[1].max():
                yield "the 637 nm line is too faint to fix the NV0 shape. Give an NV0 spectrum with --nv0"

    def _ambiguity(self, fraction: np.ndarray) -> np.ndarray:
        nv_minus = None if self.references[1] is None else self.references[1][0]
        return _disagreement(self.nm, self.counts / self._scale, self.used, nv_minus, fraction)

    def _unmix(self, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
        def drawn(counts: np.ndarray, sigma: np.ndarray) -> np.ndarray:
            return counts if rng is None else rng.normal(counts, sigma)

        counts = drawn(self.counts, self.sigma)
        nv0, nv_minus = (None if reference is None else drawn(*reference) for reference in self.references)
        if self.recipe == "paper" and nv0 is not None:
            pure = unmixing.paper_shapes(self.nm, counts, nv0)
        else:
            pure = unmixing.shapes(self.nm, counts / self._scale, self.used, nv0, nv_minus)
        if nv0 is not None:
            return pure, unmixing.intensities(counts, pure, self.used)
        pure = unmixing.physical(self.nm, pure)
        amounts = unmixing.intensities(counts, pure, self.used)
        share = np.minimum(light_fraction(amounts), _most_nv_minus(self.nm, counts, self.used))
        return pure, amounts.sum(axis=1, keepdims=True) * np.transpose([1 - share, share])


def _most_nv_minus(nm: np.ndarray, spectra: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The largest share of each spectrum's light that can be from NV-: all that lies outside the window."""
    window = unmixing.within(nm, unmixing.NV0_WINDOW) & used
    return (1 - np.trapezoid(spectra * window, nm) / np.trapezoid(spectra * used, nm)).clip(0, 1)


def _disagreement(
    nm: np.ndarray, spectra: np.ndarray, used: np.ndarray, nv_minus: np.ndarray | None, fraction: np.ndarray
) -> np.ndarray:
    """How far each `fraction` lies from the farthest of its other estimates. Spectra are over their noise."""

    def found(series: np.ndarray, reach: float) -> np.ndarray:
        pure = unmixing.shapes(nm, series, used, None, nv_minus, reach)
        return light_fraction(unmixing.intensities(series, pure, used))

    # The shapes as they come, negative or not, and with the line's background fitted over other widths.
    estimates = [found(spectra, reach) for reach in (unmixing.LINE_REACH, *_OTHER_REACHES)]
    if nv_minus is None:
        estimates += [
            found(level, unmixing.LINE_REACH) for level in _without_tilts(nm, spectra, used, fraction)
        ]
        estimates += _by_the_line(nm, spectra, used)
    distance = np.nan_to_num(np.abs(np.array(estimates) - fraction).max(axis=0), nan=1.0)
    # The estimates can agree on one spectrum by chance.
    return np.maximum(distance, distance.mean())


def _without_tilts(
    nm: np.ndarray, spectra: np.ndarray, used: np.ndarray, fraction: np.ndarray
) -> Iterator[np.ndarray]:
    """The spectra, tilted back until they have one slope where only NV0 emits.

    A tilt that grows with the fraction passes for a change of charge state, and one within the noise of
    those slopes cannot be ruled out. So this gives two series, one standard error to either side.
    """
    plain = unmixing.within(nm, _PLAIN_NV0) & used
    if plain.sum() < 4 or not np.ptp(fraction):
        return
    mean, offset = spectra[:, plain].mean(axis=0), nm - nm[plain].mean()
    model = np.transpose([mean, mean * offset[plain]])
    inverse = np.linalg.pinv(model)
    level, slope = inverse @ spectra[:, plain].T
    # A spectrum with hardly any NV0 light shows no slope, and is taken to have none.
    error = np.linalg.norm(inverse[1]) / np.maximum(level, 1e-9)
    tilts = np.where(error < _LARGEST_TILT, slope / np.maximum(level, 1e-9), 0)
    weights = np.minimum(error, _LARGEST_TILT) ** -2.0
    pattern = fraction - np.average(fraction, weights=weights)
    hidden = pattern / np.sqrt(weights @ pattern**2)
    for tilt in (tilts - hidden, tilts + hidden):
        yield spectra * np.exp(-(tilt[:, None] * offset).clip(-20, 20))


def _by_the_line(nm: np.ndarray, spectra: np.ndarray, used: np.ndarray) -> Iterator[np.ndarray]:
    """The fractions that two numbers of each spectrum give: the shares of its light in window and line.

    The shares lie on a straight line, which reaches pure NV0 where the 637 nm line vanishes. Either may be
    the one that scatters, and the two regressions bracket every case between.
    """
    window = 1 - _most_nv_minus(nm, spectra, used)
    weights = unmixing.line_weights(nm, spectra.sum(axis=0), used)
    line = spectra @ weights / np.trapezoid(spectra * used, nm)
    (window_variance, covariance), (_, line_variance) = np.cov(window, line)
    with np.errstate(divide="ignore", invalid="ignore"):
        for slope in (covariance / line_variance, window_variance / covariance):
            pure_window = window.mean() - slope * line.mean()
            # A line that grows with the NV0 light contradicts the model, and fixes nothing.
            yield (1 - window / pure_window).clip(0, 1) if slope < 0 else np.full_like(window, np.nan)
