"""A 7 ms decay with its tangent, and the budgets of the vapour cells.

The aim for the decay is under 0.1 s, and 100 times less than the laboratory frame. Each budget
stands beside the same budget with its series summed in NumPy, as it is until the compiler repays its loading.
"""

import math
import time
import warnings
from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

import qtwin_support as qtwin
from benchmarks.measure import Row, against, best_time
from qtwin_support.book.caesium_course import free_induction
from qtwin_support.book.caesium_laboratory import laboratory_decay
from qtwin_support.engine.mean_field import follow as mean_field

STEPS = {"0.1 us": 1e-7, "0.7 us, the longest allowed": 7e-7}
BUDGETS = {
    "cs-paper": ("cs-paper", {}, None),
    "cs-lab": ("cs-lab", {}, None),
    "rb-lab": ("rb-lab", {}, None),
    "cs-lab at 400 K": ("cs-lab", {"cell_temperature": 400.0}, None),
    "cs-paper at 50 temperatures": ("cs-paper", {}, {"cell_temperature": "300K:360K:50"}),
}


def rows() -> Iterator[Row]:
    cell = qtwin.load("cs-paper")
    ours, secular = best_time(lambda: free_induction(cell, 7e-3)), free_induction(cell, 7e-3)
    for label, step in STEPS.items():
        start = time.perf_counter()
        whole = laboratory_decay(cell, 7e-3, step)
        peer = time.perf_counter() - start
        spin, slope = abs(whole.spin[-1] / secular.spin - 1), abs(whole.slope[-1] / secular.slope - 1)
        remark = f"they differ by {spin:.0e} in the spin and {slope:.0e} in its tangent"
        yield against("7 ms decay with its tangent", ours, peer, f"Strang, steps of {label}", remark)
    for label, (preset, settings, sweep) in BUDGETS.items():
        device = qtwin.load(preset, **settings)
        budget = partial(qtwin.budget, device, sweep=sweep)
        with warnings.catch_warnings(action="ignore", category=qtwin.PhysicsWarning):
            with patch.object(mean_field, "COMPILE_FROM", 0):
                ours = best_time(budget, 3)
            with patch.object(mean_field, "COMPILE_FROM", math.inf):
                peer = best_time(budget, 1)
        job = (
            f"budget of {label}: {2 ** len(device.mechanisms()):,} coalitions and {len(device.drift)} drifts"
        )
        yield against(job, ours, peer, "the series in NumPy")
