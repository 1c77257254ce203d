"""Finding how many lines a spectrum has, and of which family.

A matched filter proposes a line, or one line is split in two. It stays if the information criterion falls.
Lines that only mend the shape of another are then taken out again.
"""

import math
from collections.abc import Iterator
from itertools import pairwise, permutations

import numpy as np

from qtwin_support.lab.fits.cautions import neighbour_correlation
from qtwin_support.lab.fits.odmr.profiles import (
    FORMS,
    MULTIPLETS,
    FittedLine,
    FittedSpectrum,
    LineShape,
    Multiplet,
    fitted,
    step_of,
)
from qtwin_support.lab.fits.separable import Points

MAX_LINES = 8
_MOST_TRIED = MAX_LINES + 2
_MAX_LATTICE = 2**16
_WIDTH_RATIO = 1.7
# A family stays in the race while it explains this part of what the best one does.
_AFTER_SCAN, _AFTER_TWO = 0.5, 0.7
# Two lines closer than this many widths are one. So are a line and a faint neighbour on its flank.
_UNRESOLVED, _FLANK, _FAINT = 0.4, 1.5, 0.12
_UNLIKE_WIDTHS, _RIPPLE = 6.0, 2.5
# The sum of squares, over that of the noise alone, of a fit that is finished and of one that is far from it.
_FINISHED, _UNFINISHED = 1.2, 3.0
# A line this far above the residuals stays, whatever pattern they have.
_PLAIN_TO_SEE = 6.0
# One of several multiplets, or half a line at the end of a sweep, can suit an odd shape by chance.
_EXTRA_EVIDENCE = 8.0


def find_lines(points: Points, forms: list[str], isotopes: list[str], count: int | None) -> FittedSpectrum:
    """The simplest model that the data demand, or the best with `count` lines."""
    search = _Search(points, count)
    multiplets = [multiplet for multiplet in MULTIPLETS if multiplet.isotope in isotopes]
    finalists = search.race([LineShape(form, multiplet) for form in forms for multiplet in multiplets])
    leader = search.completed(finalists[0])
    # Separate lines would need several times the parameters to match three multiplets that leave only noise.
    settled = len(leader.lines) > 2 and _squares(leader) < _FINISHED * search.noise
    rest = [start for start in finalists[1:] if not (settled and start.family.form == leader.family.form)]
    completed = [leader, *map(search.completed, rest)]
    if not any(spectrum.lines for spectrum in completed):
        return completed[0]
    best = search.best([spectrum for spectrum in completed if spectrum.lines])
    # Hyperfine structure that is barely resolved shows only once every line is in the model.
    for multiplet in multiplets:
        if multiplet != best.family.multiplet and _may_suit(multiplet, best.lines):
            other = search.refit(best, best.lines, multiplet=multiplet)
            if search.best([best, other]) is other:
                best = search.best([best, other if count else search.pruned(other)])
    if not best.family.curved:
        curved = search.refit(best, best.lines, curved=True)
        best = search.completed(curved) if search.best([best, curved]) is curved else best
    for plainer in ("gaussian", "curved"):
        if getattr(best.family, plainer):
            best = search.best([best, search.refit(best, best.lines, **{plainer: False})])
    return best


def is_cut_off(line: FittedLine, x: np.ndarray) -> bool:
    """Whether the sweep ends before the line has fallen to half."""
    return bool(min(line.centre - x[0], x[-1] - line.centre) < line.width / 2)


def point_scatter(y: np.ndarray) -> float:
    """The standard deviation of white noise on a smooth curve, from the median second difference."""
    return float(1.4826 * np.median(np.abs(np.diff(y, 2))) / math.sqrt(6))


def correlation_length(misfit: np.ndarray) -> float:
    """How many neighbouring residuals count as one, if each remembers a part of the one before."""
    memory = neighbour_correlation(misfit)
    return (1 + memory) / max(1 - memory, 0.01) if memory > 2 / math.sqrt(len(misfit)) else 1.0


class _Search:
    def __init__(self, points: Points, count: int | None) -> None:
        self.points, self.count = points, count
        self.span = float(np.ptp(points.x))
        self.step = max(step_of(points.x), self.span / _MAX_LATTICE)
        # The sum of squares that the scatter from point to point would leave.
        self.noise = len(points.x) * max(point_scatter(points.y / points.sigma), points.floor) ** 2
        self.most = min(count or _MOST_TRIED, max(1, (len(points.x) - 6) // 4))

    def best(self, spectra: list[FittedSpectrum], allow_for_memory: bool = True) -> FittedSpectrum:
        """A lock-in's filter or a drift makes neighbours alike, and so lessens the evidence."""
        closest = min(spectra, key=_squares).solution.misfit
        length = correlation_length(closest) if allow_for_memory else 1.0

        def cost(spectrum: FittedSpectrum) -> float:
            solution = spectrum.solution
            # A splitting that would leave its bounds is not that of the nucleus.
            penalties: float = ("hyperfine" in solution.values) + ("hyperfine" in solution.at_bounds())
            penalties += 0 if _is_physical(spectrum) else math.inf
            penalties += sum(is_cut_off(line, self.points.x) for line in spectrum.lines)
            return solution.cost(self.points.floor, length) + _EXTRA_EVIDENCE * penalties

        return min(spectra, key=cost)

    def refit(self, old: FittedSpectrum, lines: list[FittedLine], **changes: object) -> FittedSpectrum:
        family = old.family._replace(**changes)  # type: ignore[arg-type]
        return fitted(family, self.points, lines, old.solution.values.get("gaussian", 0))

    def race(self, families: list[LineShape]) -> list[FittedSpectrum]:
        """The families that are worth a whole search, each with its first lines."""
        bare = fitted(families[0], self.points, [])
        empty = [FittedSpectrum(family, bare.solution) for family in families]
        proposals = [self._proposal(spectrum) for spectrum in empty]
        scores = [
            score if _may_suit(family.multiplet, [line]) else 0
            for family, (score, line) in zip(families, proposals, strict=True)
        ]
        kept = [
            spectrum
            for spectrum, score in zip(empty, scores, strict=True)
            if score >= _AFTER_SCAN * max(scores) or spectrum.family.multiplet == families[0].multiplet
        ]
        runners = [self._grown(spectrum, min(2, self.most)) for spectrum in kept]
        leader = self.best(runners, allow_for_memory=False)
        enough = _AFTER_TWO * (_squares(bare) - _squares(leader))
        close = [s for s in runners if _squares(bare) - _squares(s) >= enough]
        # Separate lines may pass for a multiplet at first, and the gaps between dips for peaks.
        plain = [s for s in close if s.family == leader.family._replace(multiplet=MULTIPLETS[0])]
        others = {s.family.form: s for s in reversed(close)}
        finalists = [leader, *plain, *(s for form, s in others.items() if form != leader.family.form)]
        finalists += runners[:1] if runners[0].family.form != leader.family.form == "peaks" else []
        return list({spectrum.family: spectrum for spectrum in finalists}.values())

    def completed(self, start: FittedSpectrum) -> FittedSpectrum:
        grown = self._grown(start, self.most)
        if self.count:
            return grown
        pruned = self.pruned(grown)
        if _squares(pruned) < _UNFINISHED * _squares(grown):
            return pruned
        # Spurious lines were standing in for true ones, which are still to be found.
        return self.pruned(self._grown(pruned, self.most, strictly=True))

    def _grown(self, spectrum: FittedSpectrum, most: int, strictly: bool = False) -> FittedSpectrum:
        while len(spectrum.lines) < most:
            tried = []
            for larger in self._larger(spectrum):
                tried.append(larger)
                if self.best([spectrum, larger], False) is larger and _spurious(larger) is None:
                    break
            tried = [other for other in tried if not (strictly and _spurious(other))]
            if not tried:
                break
            larger = self.best(tried, False)
            # Each line of a comb explains little by itself, so go on while the misfit is far above the noise.
            promising = _squares(spectrum) > max(_UNFINISHED * self.noise, 1.02 * _squares(larger))
            if not (self.count or promising) and self.best([spectrum, larger], False) is spectrum:
                break
            spectrum = larger
        return spectrum

    def _larger(self, spectrum: FittedSpectrum) -> Iterator[FittedSpectrum]:
        """The model with one more line, or with a curved baseline where that line would be as broad."""
        lines, proposed = spectrum.lines, self._proposal(spectrum)[1]
        added = self.refit(spectrum, [*lines, proposed])
        broad = max(line.width for line in added.lines) > self.span / 4
        if lines and broad and not spectrum.family.curved:
            added = self.best([added, self.refit(spectrum, lines, curved=True)], False)
        yield added
        if lines:
            squares = spectrum.solution.misfit**2

            def unexplained(line: FittedLine) -> float:
                near = squares[np.abs(self.points.x - line.centre) < line.width]
                return float((near - squares.mean()).sum() / math.sqrt(len(near) + 1))

            worst = max(lines, key=unexplained)
            halves = [
                FittedLine(worst.centre + side * worst.width / 4, 0.7 * worst.width) for side in (-1, 1)
            ]
            yield self.refit(spectrum, [line for line in lines if line is not worst] + halves)

    def pruned(self, spectrum: FittedSpectrum) -> FittedSpectrum:
        while spectrum.lines:
            spurious = _spurious(spectrum)
            for dropped in [spurious] if spurious else self._suspects(spectrum):
                smaller = self.refit(spectrum, [line for line in spectrum.lines if line != dropped])
                if spurious or self.best([spectrum, smaller]) is smaller:
                    break
            else:
                break
            spectrum = smaller
        return spectrum

    def _suspects(self, spectrum: FittedSpectrum) -> Iterator[FittedLine]:
        """The weakest line, unless it is plain to see, and each that may be half of a flat-topped one."""
        weakest = min(spectrum.lines, key=lambda line: line.height**2 * line.width)
        scatter = np.std(spectrum.solution.misfit * self.points.sigma)
        if abs(weakest.height) < _PLAIN_TO_SEE * scatter or weakest.width > self.span / 4:
            yield weakest
        for lower, upper in pairwise(sorted(spectrum.lines)):
            if upper.centre - lower.centre < max(lower.width, upper.width):
                yield min(lower, upper, key=lambda line: abs(line.height))

    def _proposal(self, spectrum: FittedSpectrum) -> tuple[float, FittedLine]:
        """The line that would explain the most of the residuals, and how much."""
        from scipy.fft import irfft, next_fast_len, rfft

        (x, _, sigma), family = self.points, spectrum.family
        places = np.rint((x - x[0]) / self.step).astype(int)
        cells = int(places[-1]) + 1
        size = next_fast_len(2 * cells, real=True)
        baseline = np.linalg.qr((np.array([*family.baseline(x, x[0], x[-1]).values()]) / sigma).T)[0].T
        rows = (1 / sigma, spectrum.solution.misfit, *baseline)
        binned = rfft([np.bincount(places, row / sigma) for row in rows], size)
        offsets = -self.step * np.fft.fftfreq(size, 1 / size)
        sign, best = FORMS[family.form], (-1.0, FittedLine(x[0], self.span))
        for width in 1.5 * self.step * _WIDTH_RATIO ** np.arange(math.log(cells / 2, _WIDTH_RATIO)):
            kernel = family.profile(offsets, width, {})
            energy = irfft(binned[0] * rfft(kernel**2), size)[:cells]
            overlap, *shared = irfft(binned[1:] * rfft(kernel), size)[:, :cells]
            own = np.maximum(energy - np.sum(np.square(shared), axis=0), 1e-3 * energy.max())
            score = np.where(sign * overlap >= 0, overlap**2 / own, 0)
            if score.max() > best[0]:
                best = float(score.max()), FittedLine(x[0] + self.step * int(score.argmax()), width)
        return best


def _squares(spectrum: FittedSpectrum) -> float:
    return float(spectrum.solution.misfit @ spectrum.solution.misfit)


def _may_suit(multiplet: Multiplet, lines: list[FittedLine]) -> bool:
    """Components can have heights of their own only if they are resolved."""
    return not multiplet.patterns or all(line.width < multiplet.splitting for line in lines)


def _is_physical(spectrum: FittedSpectrum) -> bool:
    multiplet, values = spectrum.family.multiplet, spectrum.solution.values
    alike = (multiplet.components(i, values) * line.height >= 0 for i, line in enumerate(spectrum.lines))
    return _may_suit(multiplet, spectrum.lines) and all(signs.all() for signs in alike)


def _spurious(spectrum: FittedSpectrum) -> FittedLine | None:
    """A line that is no resonance of its own, if there is one."""
    lines, sign = spectrum.lines, FORMS[spectrum.family.form]
    # These stand in for a baseline, and may be so tall that every true line would look odd beside them.
    for i, line in enumerate(lines):
        if sign * line.height < 0 or line.width > spectrum.solution.model.shapes[f"width{i}"].high / 2:
            return line
    found = []
    for line, other in permutations(lines, 2):
        distance, ratio = abs(line.centre - other.centre), abs(line.height) / (abs(other.height) + 1e-300)
        unresolved = ratio <= 1 and distance < _UNRESOLVED * max(line.width, other.width)
        if unresolved or (ratio < _FAINT and distance < _FLANK * other.width):
            found.append(line)
    if lines:
        tallest = max(lines, key=lambda line: abs(line.height))
        for line in lines:
            # A weak drive narrows a line, so what is both faint and broad is a ripple of the baseline.
            broadest = _RIPPLE if abs(line.height) < 0.3 * abs(tallest.height) else _UNLIKE_WIDTHS
            if not 1 / _UNLIKE_WIDTHS < line.width / tallest.width < broadest:
                found.append(line)
    return min(found, key=lambda line: abs(line.height), default=None)
