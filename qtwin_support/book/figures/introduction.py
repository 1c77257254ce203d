"""The figure of the introduction."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from qtwin_support.display import palette
from qtwin_support.plot.style import colours, styled
from qtwin_support.results.budget import Budget


@styled
def ledgers(result: Budget, accounts: dict[str, np.ndarray]) -> Figure:
    """Ways to account for the bias, each as one entry (T) for each mechanism, beside the true total."""
    names = [str(name) for name in result.data.mechanism.values]
    fills = [*(colours(result.device)[name] for name in names), palette.BLACK]
    total = float(result.data.bias) * 1e9
    figure, panels = plt.subplots(len(accounts), figsize=(5.6, 5.6), sharex=True, sharey=True)
    for axes, (title, entries) in zip(panels, accounts.items(), strict=True):
        lengths = np.append(entries, entries.sum()) * 1e9
        axes.barh([*names, "sum"], lengths, color=fills, height=0.7)
        for row, length in enumerate(lengths):
            axes.annotate(
                f"{round(length)}".replace("-", "−"),
                (max(length, 0), row),
                (3, 0),
                textcoords="offset points",
                va="center",
                size=10,
            )
        axes.axvline(0, color=palette.BLACK, linewidth=0.8)
        line = axes.axvline(total, color=palette.VIOLET, linestyle="--", linewidth=1.3, zorder=0)
        axes.set(title=title)
        axes.margins(x=0.2)
    panels[0].invert_yaxis()
    panels[-1].set_xlabel("bias (nT)")
    figure.legend([line], [f"the device's bias, {total:.0f} nT"], loc="outside lower center")
    return figure
