"""The tables that `qtwin beats` and `qtwin mcg` print."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qtwin_support.display.text_tables import Block, TextTable
from qtwin_support.lab.cardiac.beats import ALIKE
from qtwin_support.lab.cardiac.recording import counted, listed
from qtwin_support.units import format_quantity


def report(found: dict[str, Any]) -> list[Block]:
    """The table and the notice, from what `--json` would print."""
    rows = [*_beat_rows(found), *(_source_rows(found) if "source" in found else [])]
    label = "The recording is synthetic. " if found["synthetic"] else ""
    return [TextTable(["", ""], rows, "ll"), label + found["notice"]]


def _beat_rows(found: dict[str, Any]) -> Iterator[list[str]]:
    without = f", without {listed(list(found['faults']))}" if found["faults"] else ""
    yield ["Channels", f"{len(found['channels'])}{without}"]
    if found["gaps"]:
        yield ["Gaps", f"{len(found['gaps']):,}, {np.diff(found['gaps']).sum():.3g} s in all"]
    averaged = f", of which {found['beats_averaged']:,} averaged" if "source" in found else ""
    first, last = found["times"][0], found["times"][-1]
    when = f"at {first:.2f} s" if first == last else f"from {first:.2f} s to {last:.2f} s"
    yield ["Beats", f"{found['beats']:,} {when}{averaged}"]
    rate = f"{found['heart_rate']:.1f} a minute" if found["heart_rate"] else "unknown"
    unlike = found["likeness"] is not None and found["likeness"] < ALIKE
    yield ["Heart rate", "unknown, as the beats do not resemble one another" if unlike else rate]


def _source_rows(found: dict[str, Any]) -> Iterator[list[str]]:
    def shown(name: str) -> str:
        return "unknown" if found[name] is None else format_quantity(found[name], found["units"][name], 3)

    band = f"between {found['band'][0]:g} and {found['band'][1]:g} Hz"
    if found["modes"]:
        floors = f"{shown('floor_before')} before rejection and {shown('floor_after')} after"
        yield ["Noise floor", f"{floors}, {band}"]
        removal = f"by removing {counted(found['modes'], 'mode')}"
        cost = f"which takes {100 * found['signal_lost']:.2g} % of the QRS field"
        yield ["Rejection", f"{found['rejection']:.3g} times, {removal}, {cost}"]
    else:
        yield ["Noise floor", f"{shown('floor_before')} {band}"]
        yield ["Rejection", "none"]
    peak = format_quantity(np.abs(found["qrs_map"]).max(), "T", 3)
    yield ["QRS field", f"up to {peak}; the noise of the average is {shown('average_noise')}"]
    moment = f"{np.linalg.norm(found['moment']):.3g} {found['units']['moment']}"
    misfit = f"{100 * found['residual']:.2g} %"
    medium = "in free space" if found["conductor"] == "free" else "in a conducting half-space"
    yield ["Source", f"a {found['source']} dipole of {moment} {medium}, with a misfit of {misfit}"]
    position = ", ".join(f"{round(1e3 * x, 1) + 0:.1f}" for x in found["position"])
    error = "on a wall of the search" if found["on_bound"] else f"± {1e3 * found['position_error']:.1f} mm"
    yield ["Position", f"({position}) mm {error}, {1e3 * found['depth']:.0f} mm behind the array"]
    if "target" in found:
        needs = f"{shown('required_noise')} in the average"
        if found["required_floor"]:
            needs += f", or a floor of {shown('required_floor')}"
        if found["required_noise"] is None:
            needs = "a noise outside the range of the map"
        yield [f"{1e3 * found['target']:g} mm needs", f"{needs}, with gains matched to 1 %"]
