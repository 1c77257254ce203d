"""The figure of the chapter on remedies."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from qtwin_support.display import palette
from qtwin_support.plot.style import colours, display_name, styled
from qtwin_support.results.budget import Budget

_PANELS = {"sensitivity": (1e-12, "sensitivity (pT/√Hz)"), "bias": (1e-9, "bias (nT)")}
_BEFORE_AND_AFTER = ((-0.21, 0.35), (0.21, 1.0))  # the offset and the opacity of a bar
# In the panel's unit. A smaller share would be labelled 0.0.
_IDLE = 0.05


@styled
def before_and_after(budgets: Mapping[str, Budget]) -> Figure:
    """The shares of two budgets, as a pale bar above a solid one. Mechanisms idle in both are left out."""
    bars = {metric: [_bars(budget, metric) for budget in budgets.values()] for metric in _PANELS}
    shares = [item for pair in bars.values() for sizes in pair for item in sizes.items()]
    active = dict.fromkeys(name for name, size in shares if abs(size) > _IDLE and name != "total")
    names = [*active, "total"]
    fills = {"ideal device": palette.GREY, "total": palette.BLACK}
    for budget in budgets.values():
        fills |= colours(budget.device)

    rows = np.arange(len(names))
    figure, panels = plt.subplots(1, 2, figsize=(6.2, 1.1 + 0.48 * len(names)), sharey=True)
    for axes, (metric, (_, label)) in zip(panels, _PANELS.items(), strict=True):
        for sizes, (offset, alpha) in zip(bars[metric], _BEFORE_AND_AFTER, strict=True):
            lengths = [sizes.get(name, 0.0) for name in names]
            axes.barh(rows + offset, lengths, 0.4, color=[fills[name] for name in names], alpha=alpha)
            for row, length in zip(rows + offset, lengths, strict=True):
                text = f"{round(length, 1) + 0:.1f}".replace("-", "−")
                axes.annotate(text, (max(length, 0), row), (3, 0), textcoords="offset points", va="center")
        plt.setp(axes.texts, size=10)
        axes.axvline(0, color=palette.BLACK, linewidth=0.8)
        axes.set(xlabel=label, xmargin=0.25, ylim=(len(names) - 0.45, -0.55))
    panels[0].set_yticks(rows, [display_name(name) for name in names])
    keys = [Patch(facecolor=palette.BLACK, alpha=alpha) for _, alpha in _BEFORE_AND_AFTER]
    figure.legend(keys, list(budgets), loc="outside upper center", ncols=2)
    return figure


def _bars(budget: Budget, metric: str) -> dict[str, float]:
    data, (unit, _) = budget.data, _PANELS[metric]
    ideal = data[f"coalition_{metric}"].sel(coalition="ideal")
    sizes = {"ideal device": ideal, **data[f"{metric}_share"].to_series(), "total": data[metric]}
    return {name: float(size) / unit for name, size in sizes.items()}
