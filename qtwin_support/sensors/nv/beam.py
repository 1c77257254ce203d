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
# Nodes before the kink at u = a, and along an even beam. One more is the even beam, unabsorbed.
_CORE, _ALONG = 4, 3
# Nodes after the kink, up to each pump rate (1/s). In bright light an ODMR signal comes from the far wings.
_BRIGHTNESS, _WINGS = (3e6, 1e7, 5e7, 3e8), (8, 12, 20, 32, 56)
BRIGHTEST = 5e9
_EVEN, _ALONG_EVEN, _IN_CORE, _IN_WINGS = range(4)
# Past this depth, the kink is too dim to be worth the nodes before it.
_DEEPEST_KINK = 4.0
_SHALLOWEST = 1e-9
# A dimmer member would have no steady state that can be resolved. Fewer, brighter centres stand for it.
_DIMMEST = 1e-6


def beam_indices(pump_rate: Batched, uneven: Batched) -> range:
    """Those of `beam_members` that can have a weight. The members of the even beam come first."""
    first, wings = _ALONG + 1, _WINGS[np.max(np.searchsorted(_BRIGHTNESS, pump_rate))]
    return range(first * is_fixed_at(uneven, 1), first + (_CORE + wings) * (not is_fixed_at(uneven, 0)))


def beam_members(
    k: np.ndarray, pump_rate: Batched, depth: Batched, uneven: Batched, absorbed: Batched
) -> tuple[Batched, Batched]:
    """The intensity over I0 of the members with the indices `k`, and how many centres each is, over N.

    The switches are 1 for on and 0 for off. They change the weights alone, so coalitions share their solves.
    Each cell of a batch has the nodes that suit its `pump_rate`, and members beyond those have no weight.

    In weak light, the centres are excited as often as the beam loses a photon:

    >>> light, number = beam_members(np.arange(16), 1e5, 0.5, 1.0, 1.0)
    >>> round(float(0.5 * np.sum(light * number)), 6), round(float(1 - np.exp(-0.5)), 6)
    (0.393469, 0.393469)
    """
    (nodes, weights, groups), rule = _rules(), np.searchsorted(_BRIGHTNESS, pump_rate)
    node, weight, group = nodes[rule, k], weights[rule, k], groups[k]
    depth = np.maximum(depth, _SHALLOWEST)
    # Each group covers a span of x, and that of the wings ends at 0.
    end: Batched = np.where(group == _ALONG_EVEN, depth, np.minimum(depth, _DEEPEST_KINK))
    span = -np.expm1(-end / _ROOT)
    top, span = np.where(group == _IN_WINGS, 1 - span, 1.0), np.where(group == _IN_WINGS, 1 - span, span)
    x = top - span * (1 - node) / 2
    u, du = -_ROOT * np.log(x), _ROOT * span * weight / (2 * x)
    gaussian = du / 2 * np.where(absorbed == 1, np.minimum(u / depth, 1.0), 1.0)
    even = np.where(absorbed == 1, du / depth * (group == _ALONG_EVEN), 1.0 * (group == _EVEN))
    light = np.where(group == _EVEN, 1.0, np.where(group == _ALONG_EVEN, 1.0, 2.0) * x**_ROOT)
    lifted = np.maximum(light, _DIMMEST)
    return lifted, light / lifted * np.where(uneven == 1, gaussian * (group >= _IN_CORE), even)


@cache
def _rules() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes in (-1, 1) and their weights, as (rule, member), and each member's group."""
    nodes, weights = np.zeros((2, len(_WINGS), 1 + _ALONG + _CORE + _WINGS[-1]))
    for rule, wings in enumerate(_WINGS):
        found = np.hstack([np.polynomial.legendre.leggauss(n) for n in (1, _ALONG, _CORE, wings)])
        nodes[rule, : found.shape[1]], weights[rule, : found.shape[1]] = found
    return nodes, weights, np.repeat(np.arange(4), (1, _ALONG, _CORE, _WINGS[-1]))
