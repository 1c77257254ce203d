"""What a kind of result puts into its report."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from qtwin_support.display.text_tables import Block, number_text
from qtwin_support.results.result import R, Result, contents, slice_at
from qtwin_support.results.summary import value_range


class Picture(NamedTuple):
    """One panel, so that a phone can show several one under another. Its height is in inches."""

    draw: Callable[[Axes], None]
    alt: str
    height: float = 3.1


class Section(NamedTuple):
    title: str
    lead: str = ""
    pictures: Sequence[Picture] = ()
    blocks: Sequence[Block] = ()


class Page(NamedTuple):
    subject: str
    sections: list[Section]
    command: str | None = None
    """What computes the result again from the device's file."""


def drawable(result: R) -> tuple[R, str]:
    """The result over two axes at most, and a sentence that says where any others are held."""
    sweep = contents(result).sweep
    if len(sweep.dims) <= 2:
        return result, ""
    eta = contents(result).variables.get("sensitivity")
    best = np.unravel_index(0 if eta is None else eta.values.argmin(), sweep.shape)
    longest = sorted(sweep.dims, key=lambda dim: -sweep.sizes[dim])[:2]
    held = {dim: int(k) for dim, k in zip(sweep.dims, best, strict=True) if dim not in longest}
    plane = slice_at(result, held)
    places = [f"{dim} {k}" for dim, k in held.items() if dim not in sweep.parameters] + [
        f"{path} = {number_text(plane.device.get(path), variable.unit)}"
        for path, variable in sweep.parameters.items()
        if path not in contents(plane).sweep.parameters
    ]
    reason = "" if eta is None else ", which holds the best sensitivity"
    return plane, f"The figures show the slice at {', '.join(places)}{reason}. The tables cover every cell."


def extent(result: Result, name: str) -> str:
    """A variable's range in words, for a reader who cannot see its picture."""
    variable = contents(result).variables[name]
    least, _, greatest = (number_text(x, variable.unit) for x in value_range(variable.values))
    axes = " and ".join(variable.dims)
    return f"The {variable.attrs['long_name']} against {axes}. It lies between {least} and {greatest}."
