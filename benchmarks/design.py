"""Typical design problems as whole commands, beside one plain budget."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row, run_process, seconds

TAU = "nv-paper --vary tau=0.1us:4us"
PROBLEMS = {
    "two parameters and one requirement": f"{TAU} --vary leakage=1e-6:1e-5 --require bias<=60nT",
    "a front of 15 points": f"{TAU} --pareto bias_under_drift",
    "the loosest temperature": f"{TAU} --require bias<=60nT --require sensitivity<=30pT/sqrt(Hz) "
    "--loosest temperature_offset=0K:1K",
    "two parameters at an edge of the model": "nv-ensemble --set laser_power=200mW "
    "--vary dead_time=3us:1ms --vary readout_window=0.3us:200us",
}


def rows() -> Iterator[Row]:
    def best(arguments: str) -> float:
        command = [str(Path(sys.executable).with_name("qtwin")), *arguments.split()]
        return min(run_process(command).seconds for _ in range(2))

    budget = best("budget nv-paper")
    for job, options in PROBLEMS.items():
        ours = best(f"design {options} --minimise sensitivity")
        yield Row(job, seconds(ours), f"`qtwin budget`: {seconds(budget)}", f"{ours / budget:.1f}")
