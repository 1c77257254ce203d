"""Any table, however it is written, reads back the same or is refused. It never gives other numbers."""

import itertools
import random

import numpy as np

from qtwin_support.errors import InputError
from qtwin_support.lab import read_table

SEPARATORS = [",", ", ", " , ", ";", "; ", "\t", " ", "   ", "|", " | "]
PRECISIONS = ["%.0f", "%.1f", "%.2f", "%.3f", "%.6f", "%8.3f", "%+.3f", "%g", "%.4g", "%.3e", "%.5E"]
HEADINGS = [
    [],
    [["time (us)", "signal (V)", "other", "last"]],
    [["Time [us]", "Signal [V]", "Other", "Last"]],
    [["time_us", "signal_V", "other", "last"]],
    [["# time (us)", "signal (V)", "other", "last"]],
    [['"time / us"', '"signal / V"', '"other"', '"last"']],
    [["Time (us) - Plot 0", "Signal (V) - Plot 0", "Other", "Last"]],
    [["time", "signal", "other", "last"], ["us", "V", "V", "V"]],
]
ABOVE = [[], [["Run 7 of the second sample"]], [["Mode", "pulsed"], ["Gate [ms]", "2"]]]


def written(rng, separator, mark, precision):
    """The text of a random table, its numbers as rounded, and whether it has headings."""
    height, width = rng.choice([5, 12, 40]), rng.choice([2, 2, 3, 4])
    start, step = rng.choice([(0, 1), (1, 0.25), (100, 12.5), (-3, 1), (990, 5), (0, 0.01)])
    scale = rng.choice([0.01, 1, 1, 100, 1e5])
    rows = [
        [start + step * k, *(scale * rng.uniform(rng.choice([1, 1, -2]), 2) for _ in range(width - 1))]
        for k in range(height)
    ]
    cells = [[precision % value for value in row] for row in rows]
    headings = [row[:width] for row in rng.choice(HEADINGS)]
    lines = [separator.join(row) for row in rng.choice(ABOVE) + headings]
    quote = '"' if mark in separator else ""
    lines += [separator.join(f"{quote}{c.replace('.', mark)}{quote}" for c in row) for row in cells]
    return "\n".join(lines) + "\n", np.array(cells, float), headings


def outcome(path, numbers, headings, decimal):
    try:
        table = read_table(path, decimal=decimal)
    except InputError:
        return "refused"
    x = table.columns[0]
    same = [list(column.values) for column in table.columns] == numbers.T.tolist()
    return "same" if same and x.unit == ("us" if headings else None) else f"misread, with {x}"


def test_any_table_reads_back_the_same_or_is_refused(tmp_path):
    rng, path, outcomes = random.Random(0), tmp_path / "table", []
    for separator, mark, precision, _ in itertools.product(SEPARATORS, ".,", PRECISIONS, range(4)):
        text, numbers, headings = written(rng, separator, mark, precision)
        path.write_text(text)
        outcomes.append(outcome(path, numbers, headings, None))
        assert outcomes[-1] in ("same", "refused"), text
        # The remedy that a refusal names must work.
        assert outcome(path, numbers, headings, mark) == "same", text
    assert outcomes.count("same") > 0.95 * len(outcomes)
