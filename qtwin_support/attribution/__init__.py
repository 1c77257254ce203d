"""Sharing a total among causes that interact. Nothing here knows a sensor."""

from qtwin_support.attribution.robustness import linear_robustness
from qtwin_support.attribution.shapley import leave_one_out, pair_interactions, shapley_values

__all__ = ["leave_one_out", "linear_robustness", "pair_interactions", "shapley_values"]
