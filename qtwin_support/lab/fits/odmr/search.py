"""Finding a spectrum's lines: their form, their number, their structure and the baseline under them.

The signal's level says which forms are possible, and a matched filter says how wide the lines are. That width
sets the bins of the search, and how smooth the baseline must be. Lines are added while the information
criterion falls, and those that are no resonance of their own are taken out again.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np

from qtwin_support.lab.fits.odmr.field import SPLITTING, STRAIN
from qtwin_support.lab.fits.odmr.model import (
    ModelLine,
    SpectrumModel,
    SweptPoints,
    bare,
    on_baselines,
    refined,
    with_lines,
)
from qtwin_support.lab.fits.odmr.profiles import FLAT_TOPPED, FORMS, HYPERFINE, SINGLE, LineShape, Multiplet
from qtwin_support.lab.fits.odmr.sampling import binned, correlation_length, point_scatter
from qtwin_support.lab.fits.odmr.scan import BROAD, MAX_LINES, best_match, line_scale
from qtwin_support.lab.fits.separable import Points

_MOST_FEATURES = MAX_LINES + 4
_BASELINE_SIZES = (2, 3, 4, 5, 6, 7, 9, 11, 15, 19, 24, 30, 40)
# What is this many times as wide as the lines belongs to the baseline.
_MUCH_WIDER = 3.0
# The matched filter finds about half of the true width, and no line grows past this many times that.
_WIDEST = 7.0
# Two lines closer than this many widths are one. So are a line and a faint neighbour on its flank.
_UNRESOLVED, _FLANK, _FAINT = 0.45, 1.5, 0.15
# A line this far above the residuals stays, whatever pattern they have.
_PLAIN_TO_SEE = 6.0
# What a parameter costs beyond the criterion's own charge, and what an unlikely claim costs.
_EVIDENCE, _UNLIKELY = 1.5, 8.0


def find_lines(points: Points, forms: list[str], isotopes: list[str], count: int | None) -> SpectrumModel:
    """The simplest model that the data demand, or the best with `count` lines."""
    scales = {form: line_scale(points, LineShape(form)) for form in possible_forms(points.y, forms)}
    best_score, found = max(scales.values())[0], []
    # The lobes of a magnitude pass for peaks, so it goes first.
    for form in sorted(scales, key=lambda form: (form == "magnitude", scales[form]), reverse=True):
        (score, width), dims, brightens = (
            scales[form],
            _brightens(-points.y, form),
            _brightens(points.y, form),
        )
        if not (dims or form == "magnitude" or score >= (0.8 if brightens else 0.3) * best_score):
            continue
        last = _Search(points, form, width, count).best(isotopes)
        if width > BROAD / 2 and not (last.lines and _is_finished(last)):
            # A tall swell of the baseline may have outweighed the lines.
            found.append(last)
            last = _Search(points, form, width / 4, count).best(isotopes)
        found.append(last)
        if not brightens and _is_finished(last) and bare(last.sweep, last.shape).squares > 5 * last.squares:
            break
    whole = SweptPoints(points, (points.x[0], points.x[-1]))
    found = [replace(spectrum, sweep=whole) for spectrum in found]
    best = _best_with_lines(found)
    if not best.lines:
        return best
    best = refined(best, finish=True)
    if "none" in isotopes and best.shape.multiplet != SINGLE and not best.is_resolved:
        # The bins flatten a line a little, too.
        best = _best([best, refined(with_lines(best, best.lines, LineShape(best.shape.form)), finish=True)])
    lorentzian = replace(best, shape=best.shape._replace(gaussian=False), gaussian=0)
    return _best([best, refined(lorentzian, finish=True)])


def possible_forms(y: np.ndarray, forms: list[str]) -> list[str]:
    """A derivative passes through zero, and its magnitude comes down to it. A single form is the user's."""
    low, middle, high = np.quantile(y, [0, 0.5, 1])
    swing = high - low
    possible = {
        "dips": not 0 <= middle < 0.3 * high or low < 0,
        "derivative": min(high, -low) > -0.25 * swing and min(middle - low, high - middle) > 0.15 * swing,
        "magnitude": 0 <= low < 0.3 * high,
    }
    return [form for form in forms if possible.get(form, True) or len(forms) == 1]


def _brightens(y: np.ndarray, form: str) -> bool:
    """Whether such lines would add to a level of light. Resonance dims it, whatever the detector's sign."""
    return bool((y * FORMS[form]).min() > np.ptp(y))


def is_cut_off(centre: float, width: float, ends: tuple[float, float]) -> bool:
    """Whether the sweep ends before the line has fallen to half."""
    return bool(min(centre - ends[0], ends[1] - centre) < width / 2)


class _Search:
    """The search for lines of one form, which are about `width` wide."""

    def __init__(self, points: Points, form: str, width: float, count: int | None) -> None:
        # Bins must not hide hyperfine structure in a line that is narrow enough to show any.
        means = binned(points, min(width / 6, np.ptp(points.x) / 200, 0.35e6 if width < 8e6 else math.inf))
        self.lobes = _from_lobes(means) if form == "magnitude" else []
        self.width = max(width, min((line.width for line in self.lobes), default=0) / 2)
        self.sweep = SweptPoints(means, (points.x[0], points.x[-1]), _WIDEST * self.width)
        self.form, self.count, self.may_bend = form, count, True
        self.most = min(count or _MOST_FEATURES, max(1, (len(means.x) - 6) // 4))

    def best(self, isotopes: list[str]) -> SpectrumModel:
        multiplets = [multiplet for multiplet in HYPERFINE if multiplet.isotope in isotopes]
        if "none" in isotopes:
            multiplets = [m for m in multiplets if m.splitting * np.ptp(m.places) < self.sweep.span]
        if multiplets and (clear := self._clearly_resolved(multiplets)):
            return clear
        plain = self._completed(bare(self.sweep, LineShape(self.form)))
        if len(plain.baseline) > 2 or not plain.lines:
            # A baseline that bends early in the search can swallow a group of lines.
            self.may_bend = False
            straight = self._grown(bare(self.sweep, plain.shape))
            self.may_bend = True
            plain = _best_with_lines([plain, self._completed(straight)])
        if 0 < len(self.lobes) <= self.most:
            # The fold at zero is a ridge that a fit seldom crosses.
            unfolded = with_lines(bare(self.sweep, plain.shape), self.lobes)
            plain = _best([plain, self._completed(unfolded)])
        if not plain.lines:
            return plain
        if "none" not in isotopes:
            return _best([*self._resolved(multiplets), *self._blended(plain, multiplets[:1])])
        found, splitting = [plain], max((multiplet.splitting for multiplet in multiplets), default=0)
        if min(plain.typical_width, self.width) < 1.5 * splitting and self.sweep.step < splitting / 2:
            found += self._resolved(multiplets, plain)
        if plain.typical_width > splitting / 2:
            # Under a far broader line, a nucleus is one more flat top.
            nuclei = multiplets[:2] if plain.typical_width < 3 * splitting else []
            found += self._blended(plain, [FLAT_TOPPED, *nuclei])
        best = _best(filter(_is_credible, found))
        return best if best is plain else _best(filter(_is_credible, [best, self._completed(best)]))

    def _clearly_resolved(self, multiplets: list[Multiplet]) -> SpectrumModel | None:
        """Multiplets that match far better than single lines and leave only noise, which ends the search."""
        if self.width > multiplets[0].splitting:
            return None
        gain, shape = self._matches(multiplets)[0]
        if gain < 1.5 * self._matches([SINGLE])[0][0]:
            return None
        found = self._completed(bare(self.sweep, shape))
        sound = found.lines and found.is_resolved and _is_credible(found) and not _overlapping(found)
        return found if sound and _is_finished(found) else None

    def _matches(self, multiplets: list[Multiplet]) -> list[tuple[float, LineShape]]:
        """How much one line of each multiplet would explain, the best first."""
        shapes = [LineShape(self.form, multiplet) for multiplet in multiplets]
        gains = [best_match(self.sweep.points, s, self.width / 3, 2 * self.width).gain for s in shapes]
        return sorted(zip(gains, shapes, strict=True), reverse=True)

    def _resolved(
        self, multiplets: list[Multiplet], plain: SpectrumModel | None = None
    ) -> Iterator[SpectrumModel]:
        """A search of its own for each multiplet that matches about as well as any."""
        if plain and _is_finished(plain) and not (np.diff(np.sort(plain.centres)) < 7e6).any():
            return
        matches = self._matches(multiplets)
        for gain, shape in matches[:3]:
            if gain >= 0.7 * matches[0][0]:
                yield (found := self._completed(bare(self.sweep, shape)))
                if len(found.lines) > 1 and _is_finished(found) and not _overlapping(found):
                    return

    def _blended(self, plain: SpectrumModel, multiplets: list[Multiplet]) -> Iterator[SpectrumModel]:
        """Each line as a multiplet, and each group of lines that run into each other as one."""
        groups = [[line] for line in sorted(plain.lines)[:1]]
        for lower, upper in pairwise(sorted(plain.lines)):
            if upper.centre - lower.centre < 1.2 * max(lower.width, upper.width) and not self.count:
                groups[-1].append(upper)
            else:
                groups.append([upper])
        starts = [plain.lines] + [list(map(_merged, groups))] * (len(groups) < len(plain.lines))
        for multiplet in multiplets:
            for lines in starts:
                parts = [ModelLine(c, 0.6 * w, 1.5 * h / len(multiplet.heights)) for c, w, h in lines]
                yield with_lines(plain, parts, LineShape(self.form, multiplet))

    def _completed(self, start: SpectrumModel) -> SpectrumModel:
        grown = self._grown(start)
        pruned = self._pruned(grown)
        if pruned.squares > 2 * grown.squares:
            # Spurious lines were standing in for true ones, which are still to be found.
            pruned = self._pruned(self._grown(pruned, strictly=True))
        smooth = self._smoothest(pruned)
        if len(smooth.baseline) < len(pruned.baseline):
            return self._pruned(smooth)
        return smooth

    def _grown(self, spectrum: SpectrumModel, strictly: bool = False) -> SpectrumModel:
        while len(spectrum.lines) < self.most:
            tried = [self._rebased(larger) for larger in self._larger(spectrum)]
            tried = [larger for larger in tried if not (strictly and _spurious(larger))]
            if not tried:
                break
            larger = _best(tried, correlated=False)
            # Each line of a comb explains little by itself, so go on while the misfit is far above the noise.
            promising = spectrum.squares > max(3 * _noise(spectrum), 1.02 * larger.squares)
            if not (self.count or promising) and _best([spectrum, larger], correlated=False) is spectrum:
                break
            spectrum = larger
        return spectrum

    def _larger(self, spectrum: SpectrumModel) -> Iterator[SpectrumModel]:
        """The model with one more line, with a line split in two, and with uneven components."""
        (x, _, sigma), lines, shape = self.sweep.points, spectrum.lines, spectrum.shape
        width = spectrum.typical_width if lines else self.width
        left = Points(x, spectrum.misfit * sigma, sigma)
        match = best_match(left, shape, width / (3 if lines or shape.multiplet.splitting else 1), 1.6 * width)
        # The line must not have to stand in for a baseline that is still too stiff.
        start = _with_one_more(spectrum, match.line)
        start = _best(on_baselines(start, self._sizes(match.line.width, start, keep=True)), correlated=False)
        yield with_lines(start, [*lines, match.line])
        if not lines:
            return
        excess = spectrum.misfit**2 - np.mean(spectrum.misfit**2)
        near = np.abs(x - spectrum.centres[:, None]) < spectrum.widths[:, None]
        worst = lines[int((near @ excess / np.sqrt(near.sum(axis=1) + 1)).argmax())]
        if (near @ spectrum.misfit**2).max() < match.gain and not shape.multiplet.imbalances:
            return
        centre, width, height = worst
        narrower = 0.4 if self.form == "magnitude" else 0.7
        halves = [ModelLine(centre + side * width / 4, narrower * width, 0.7 * height) for side in (-1, 1)]
        yield with_lines(spectrum, [line for line in lines if line is not worst] + halves)
        if shape.multiplet.imbalances and not shape.uneven and spectrum.is_resolved:
            yield with_lines(spectrum, lines, shape._replace(uneven=True))

    def _sizes(self, width: float, spectrum: SpectrumModel, keep: bool = False) -> list[int]:
        """The baselines that are much wider than lines of this width. A straight one always is.

        While it stands in for lines that are yet to be found, a baseline may `keep` its size.
        """
        extent = max(width, self.width) + spectrum.splitting * np.ptp(spectrum.shape.multiplet.places)
        swells = self.sweep.span / (_MUCH_WIDER * extent) * self.may_bend
        # A B-spline is 1.4 of its intervals wide.
        most = min(max(1.5 + swells, 1.4 * swells), len(spectrum.misfit) / 5)
        return [size for size in _BASELINE_SIZES if size <= max(most, 2, keep * len(spectrum.baseline))]

    def _rebased(self, spectrum: SpectrumModel) -> SpectrumModel:
        sizes = self._sizes(spectrum.typical_width, spectrum, keep=True)
        best = _best(on_baselines(spectrum, sizes), correlated=False)
        return spectrum if len(best.baseline) == len(spectrum.baseline) else refined(best)

    def _smoothest(self, spectrum: SpectrumModel) -> SpectrumModel:
        """The best baseline, now with the lines free to follow it."""
        if not spectrum.lines:
            return spectrum
        sizes = self._sizes(spectrum.typical_width, spectrum)
        ranked = sorted(on_baselines(spectrum, sizes), key=_cost)
        found = [refined(s) for i, s in enumerate(ranked) if i < 2 or len(s.baseline) == 2]
        freer = [size for size in self._sizes(self.width, spectrum) if size not in sizes]
        if freer and not _is_finished(_best(found)):
            # Lines widen to make up for a stiff baseline, and that in turn forbids a freer one.
            tried = map(refined, on_baselines(spectrum, freer))
            found += [s for s in tried if len(s.baseline) in self._sizes(s.typical_width, s)]
        return _best(found)

    def _with(self, spectrum: SpectrumModel, lines: list[ModelLine]) -> SpectrumModel:
        fewer = with_lines(spectrum, lines)
        return self._rebased(fewer) if lines and len(fewer.baseline) > 2 else fewer

    def _pruned(self, spectrum: SpectrumModel) -> SpectrumModel:
        while spectrum.lines and not self.count:
            if spurious := _spurious(spectrum):
                spectrum = self._with(spectrum, [line for line in spectrum.lines if line is not spurious])
                continue
            smaller = (self._with(spectrum, lines) for lines in _fewer(spectrum))
            better = next((other for other in smaller if _best([spectrum, other]) is other), None)
            if better is None:
                break
            spectrum = better
        return spectrum


def _from_lobes(points: Points) -> list[ModelLine]:
    """The lines of a magnitude, each from two neighbouring lobes."""
    from scipy.ndimage import median_filter
    from scipy.signal import find_peaks

    y = median_filter(points.y, 3)
    tops, found = find_peaks(y, prominence=max(5 * point_scatter(points.y), 0.1 * y.max()), width=2)
    tops = tops[found["prominences"] > 0.4 * y[tops]]
    return [
        ModelLine(points.x[pair].mean(), math.sqrt(3) * np.ptp(points.x[pair]), 1.5 * y[pair].mean())
        for pair in tops[: len(tops) // 2 * 2].reshape(-1, 2)
    ]


def _with_one_more(spectrum: SpectrumModel, line: ModelLine) -> SpectrumModel:
    weights = np.pad(spectrum.weights, ((0, 1), (0, 0)))
    centres, widths = np.r_[spectrum.centres, line.centre], np.r_[spectrum.widths, line.width]
    return replace(spectrum, centres=centres, widths=widths, weights=weights)


def _best(spectra: Iterable[SpectrumModel], correlated: bool = True) -> SpectrumModel:
    """A lock-in's filter or a drift makes neighbours alike, and so lessens the evidence."""
    spectra = list(spectra)
    length = correlation_length(min(spectra, key=lambda s: s.squares).misfit) if correlated else 1.0
    return min(spectra, key=lambda spectrum: _cost(spectrum, length))


def _best_with_lines(spectra: list[SpectrumModel]) -> SpectrumModel:
    """A baseline with no lines on it may be as narrow as lines are, and so is no rival."""
    return _best([spectrum for spectrum in spectra if spectrum.lines] or spectra)


def _cost(spectrum: SpectrumModel, correlated: float = 1.0) -> float:
    """The Bayesian information criterion, with a charge for each claim that is unlikely."""
    lines, sweep = spectrum.lines, spectrum.sweep
    claims = sum(is_cut_off(line.centre, line.width, sweep.ends) for line in lines)
    if lines:
        claims += (spectrum.shape.multiplet != SINGLE) + spectrum.is_resolved + (len(spectrum.baseline) > 2)
        claims += _is_at_zero_field(spectrum) and len(lines) != 2
        claims += 4 * _brightens(sweep.points.y, spectrum.shape.form)
    charge = math.log(len(spectrum.misfit)) + _EVIDENCE
    return spectrum.deviance(correlated) + charge * spectrum.size + _UNLIKELY * claims


def _is_at_zero_field(spectrum: SpectrumModel) -> bool:
    """Whether all lines lie about D. There are two transitions there, which strain nearly always parts."""
    return bool(abs(spectrum.centres.mean() - SPLITTING) < 4e6 and np.ptp(spectrum.centres) < STRAIN)


def _is_credible(spectrum: SpectrumModel) -> bool:
    """Whether the structure of the lines is one that they can have."""
    multiplet = spectrum.shape.multiplet
    if multiplet == SINGLE:
        return True
    if not spectrum.lines or (spectrum.components * spectrum.weights[:, :1] < 0).any():
        return False
    if multiplet == FLAT_TOPPED:
        return not (1.4 * spectrum.splitting > spectrum.widths.min() or _is_at_zero_field(spectrum))
    # Strain would make the same doublet. A splitting that presses on its bounds is not that of the nucleus.
    strained = len(multiplet.heights) == 2 and len(spectrum.lines) == 1 and _is_at_zero_field(spectrum)
    return not strained and abs(spectrum.splitting / multiplet.splitting - 1) < 0.049


def _noise(spectrum: SpectrumModel) -> float:
    """The sum of squares that the scatter from point to point would leave."""
    return len(spectrum.misfit) * max(point_scatter(spectrum.misfit), spectrum.sweep.floor) ** 2


def _is_finished(spectrum: SpectrumModel) -> bool:
    return spectrum.squares < 1.2 * _noise(spectrum)


def _overlapping(spectrum: SpectrumModel) -> bool:
    extent = spectrum.splitting * len(spectrum.shape.multiplet.heights)
    return bool((np.diff(np.sort(spectrum.centres)) < extent).any())


def _merged(lines: list[ModelLine]) -> ModelLine:
    centres, widths, heights = np.transpose(lines)
    areas = np.abs(heights) * widths + 1e-300
    width = np.average(widths, weights=areas) + np.ptp(centres)
    return ModelLine(np.average(centres, weights=areas), width, heights @ widths / width)


def _fewer(spectrum: SpectrumModel) -> Iterator[list[ModelLine]]:
    """The lines without one that is faint or cut off, and with each overlapping pair as one."""
    lines = sorted(spectrum.lines)
    weakest = min(lines, key=lambda line: line.height**2 * line.width)
    if abs(weakest.height) < _PLAIN_TO_SEE * np.std(spectrum.misfit * spectrum.sweep.points.sigma):
        yield [line for line in lines if line is not weakest]
    for i, line in enumerate(lines):
        if is_cut_off(line.centre, line.width, spectrum.sweep.ends):
            yield [*lines[:i], *lines[i + 1 :]]
    for i, (lower, upper) in enumerate(pairwise(lines)):
        if upper.centre - lower.centre < max(lower.width, upper.width):
            yield [*lines[:i], _merged([lower, upper]), *lines[i + 2 :]]


def _spurious(spectrum: SpectrumModel) -> ModelLine | None:
    """The faintest line that is no resonance of its own, if there is one."""
    lines, widest = spectrum.lines, min(_MUCH_WIDER * spectrum.typical_width, spectrum.sweep.span)
    sign = FORMS[spectrum.shape.form]
    found = [line for line in lines if sign * line.height < 0 or line.width > widest]
    for line, other in () if found else permutations(lines, 2):
        distance, ratio = abs(line.centre - other.centre), abs(line.height) / (abs(other.height) + 1e-300)
        area = ratio * line.width / other.width
        unresolved = area <= 1 and distance < _UNRESOLVED * max(line.width, other.width)
        if unresolved or (area < _FAINT and distance < (_FLANK if ratio < _FAINT else 1) * other.width):
            found.append(line)
    return min(found, key=lambda line: abs(line.height), default=None)
