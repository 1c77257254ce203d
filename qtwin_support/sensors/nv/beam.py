r"""The centres in a Gaussian beam that is absorbed along its path, as members of an ensemble.

With a 1/e^2 diameter d, I(r, z) = 2 I0 exp(-8 r^2/d^2 - alpha z), where I0 is the intensity of an even beam
of that diameter. In terms of u = ln(2 I0/I) and the optical depth a = alpha L, the centres number

    dN = (N/2) min(u/a, 1) du,

where N is the number within the diameter. The path is taken to be shorter than the Rayleigh range.
"""

from functools import cache

import numpy as np

from qtwin_support.engine.jet import Batched, is_fixed_at

# Gauss-Legendre nodes in x = exp(-u/m) reach to any dimness, and are exact where the light is weak.
_ROOT = 5
# Nodes before and after the kink at u = a, and along an even beam. One more is the even beam, unabsorbed.
_CORE, _WINGS, _ALONG = 4, 8, 3
# Past this depth, the kink is too dim to be worth the nodes before it.
_DEEPEST_KINK = 4.0
_SHALLOWEST = 1e-9
# A dimmer member would have no steady state that can be resolved. Fewer, brighter centres stand for it.
_DIMMEST = 1e-6


def beam_indices(uneven: Batched) -> range:
    """Those of `beam_members` that can have a weight. The members of the even beam come last."""
    first_even = _CORE + _WINGS
    return range(
        first_even * is_fixed_at(uneven, 0), first_even + (_ALONG + 1) * (not is_fixed_at(uneven, 1))
    )


def beam_members(
    k: np.ndarray, depth: Batched, uneven: Batched, absorbed: Batched
) -> tuple[Batched, Batched]:
    """The intensity over I0 of the members with the indices `k`, and how many centres each is, over N.

    The switches are 1 for on and 0 for off. They change the weights alone, so coalitions share their solves.

    In weak light, the centres are excited as often as the beam loses a photon:

    >>> light, number = beam_members(np.arange(12), 0.5, 1.0, 1.0)
    >>> round(float(0.5 * np.sum(light * number)), 6), round(float(1 - np.exp(-0.5)), 6)
    (0.393469, 0.393469)
    """
    node, weight, group = (x[k] for x in _rules())
    depth = np.maximum(depth, _SHALLOWEST)
    # Each group covers a span of x, and that of the wings ends at 0.
    end: Batched = np.where(group == 2, depth, np.minimum(depth, _DEEPEST_KINK))
    span = -np.expm1(-end / _ROOT)
    top, span = np.where(group == 1, 1 - span, 1.0), np.where(group == 1, 1 - span, span)
    x = top - span * (1 - node) / 2
    u, du = -_ROOT * np.log(x), _ROOT * span * weight / (2 * x)
    gaussian = du / 2 * np.where(absorbed == 1, np.minimum(u / depth, 1.0), 1.0)
    even = np.where(absorbed == 1, du / depth * (group == 2), 1.0 * (group == 3))
    light = np.where(group == 3, 1.0, np.where(group == 2, 1.0, 2.0) * x**_ROOT)
    lifted = np.maximum(light, _DIMMEST)
    return lifted, light / lifted * np.where(uneven == 1, gaussian * (group < 2), even)


@cache
def _rules() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each member's node in (-1, 1), its weight there, and its group: core, wings, along, even."""
    sizes = (_CORE, _WINGS, _ALONG, 1)
    nodes, weights = zip(*map(np.polynomial.legendre.leggauss, sizes), strict=True)
    return np.concatenate(nodes), np.concatenate(weights), np.repeat(np.arange(4), sizes)
