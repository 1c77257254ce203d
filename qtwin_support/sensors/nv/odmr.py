"""The whole ODMR spectrum of a diamond, and what its lines tell of a field in any direction."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qtwin_support.engine.jet import Batched, is_fixed_at, value
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv.coefficients import splitting_shift
from qtwin_support.sensors.nv.device import NVDevice
from qtwin_support.sensors.nv.rates import zero_field_splitting
from qtwin_support.sensors.nv.schemes.line import line_profile
from qtwin_support.sensors.nv.triplet import ALIKE, AXES, odmr_lines, odmr_slopes, splitting_slopes

# A direction that holds less than this part of the greatest information is not measured.
_UNSEEN = 1e-12


@dataclass(frozen=True, eq=False)
class Lines:
    """Eight lines in rising order, each a multiplet whose components are shaped like the device's own line.

    The centres, the shapes and `fluorescence` carry the device's tangents.
    """

    centres: Batched
    axes: np.ndarray
    """The orientation of each, as a row of `AXES`."""
    slopes: np.ndarray
    """(8, 3), in Hz/T."""
    dips: Batched
    """Of each multiplet's deepest member, were it alone."""
    width: Batched
    offsets: Batched
    """(8, components): of the components of each multiplet, from its centre."""
    weights: np.ndarray
    """Their depths, against the deepest."""
    widths: np.ndarray
    depths: Batched
    """Each component is a sum of Lorentzians of these widths, as parts of `width`, and these depths."""

    @classmethod
    def of(cls, device: NVDevice) -> Self:
        bias = device.crystal_bias()
        axial = AXES @ value(bias)
        driven = np.flatnonzero(np.abs(axial) >= np.abs(axial).max() * (1 - ALIKE))
        present = driven[:1] if device.orientations == 1 else np.arange(4)
        driven = np.intersect1d(driven, present)
        towards = (np.where(axial < 0, -1, 1)[:, None] * AXES)[driven].mean(axis=0)
        static = device.flux_gain * device.field if device.number("signal_frequency") == 0 else 0.0
        field = bias + static * towards / (np.linalg.norm(towards) or 1)
        splitting = zero_field_splitting(device.temperature) + splitting_shift(device)
        at = (value(field), value(splitting), c.GYROMAGNETIC_RATIO, value(device.ground_strain))
        slopes, order = odmr_slopes(*at).reshape(8, 3), np.argsort(odmr_lines(*at).ravel(), kind="stable")
        by_splitting, by_strain = splitting_slopes(*at).reshape(8, 2).T
        # The last three terms are zero, and carry the tangents.
        centres = (
            odmr_lines(*at).ravel()
            + np.sum(slopes * (field - value(field)), axis=-1)
            + by_splitting * (splitting - value(splitting))
            + by_strain * (device.ground_strain - value(device.ground_strain))
        )
        width, dip = device.line()
        # The device's dip is that of all the orientations that share the driven line.
        dips = np.isin(order // 2, present) * dip / len(driven)
        return cls(
            centres[order],
            order // 2,
            slopes[order],
            dips,
            width,
            *_multiplet(device, field, order),
            *line_profile(device, width),
        )

    def fluorescence(self, frequency: np.ndarray) -> np.ndarray:
        """As a part of the bright level. Lines that overlap add."""
        shapes = self.weights * np.sum(self.depths / (1 + self._detunings(frequency) ** 2), axis=-1)
        return 1 - np.sum(np.sum(shapes, axis=-1) * self.dips, axis=-1)

    def vector_sensitivity(self, rate: float) -> np.ndarray:
        """For x, y and z, in T/sqrt(Hz), from the shot noise of `rate` counts a second.

        The lines take turns, each read on both of its steepest flanks, and the zero-field splitting is fitted
        with the field. For separate lines the covariance is (A^T Sigma^-1 A)^-1, with A their slopes.
        """
        deepest = (self.centres + self.offsets[:, self.weights.argmax()])[self.dips > 0]
        points = np.add.outer(deepest, np.array([-1, 1]) * self.width / (2 * np.sqrt(3))).ravel()
        x = self._detunings(points)
        slopes = (x / (1 + x * x) ** 2) @ (self.depths / self.widths) @ self.weights
        by_centre = -4 / self.width * self.dips * slopes
        jacobian = by_centre @ np.c_[self.slopes, np.full(8, c.GYROMAGNETIC_RATIO)]
        information = jacobian.T / self.fluorescence(points) @ jacobian * rate / max(len(points), 1)
        sizes, directions = np.linalg.eigh(information)
        seen = sizes > _UNSEEN * sizes[-1]
        variance = directions[:3, seen] ** 2 @ (1 / sizes[seen])
        return np.where((directions[:3, ~seen] ** 2).sum(axis=1) > _UNSEEN, np.inf, np.sqrt(variance))

    def _detunings(self, frequency: np.ndarray) -> np.ndarray:
        """(frequency, line, component, Lorentzian), in half widths."""
        away = frequency[:, None, None] - self.centres[:, None] - self.offsets
        return away[..., None] / (self.width * self.widths / 2)


def _multiplet(device: NVDevice, field: Batched, order: np.ndarray) -> tuple[Batched, np.ndarray]:
    """Each tone meets each hyperfine line once as the carrier is swept."""
    coupling, projections = c.HYPERFINE[device.hyperfine]
    spacing, tones = abs(coupling) * device.hyperfine_scale, device.tones if coupling else 1
    weights = np.convolve(np.ones(len(projections)), np.ones(tones))
    if is_fixed_at(device.ground_strain, 0) or not coupling:
        places = np.arange(len(weights)) - (len(weights) - 1) / 2
        return spacing * np.tile(places, (8, 1)), weights / weights.max()
    # Strain crowds the hyperfine lines, so the tones no longer meet several at once.
    axial = c.GYROMAGNETIC_RATIO * np.sum(AXES[order // 2] * field, axis=-1)[:, None]
    nuclei, places = (
        np.repeat(projections, tones),
        np.tile(np.arange(tones) - (tones - 1) / 2, len(projections)),
    )
    moved = np.hypot(device.ground_strain, axial + spacing * nuclei) - np.hypot(device.ground_strain, axial)
    upper = np.where(order % 2, 1, -1)[:, None]
    return upper * moved + spacing * places, np.full(len(nuclei), 1 / weights.max())
