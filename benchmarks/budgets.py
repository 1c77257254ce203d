"""Budgets without noise, beside QuTiP. A budget counts as 26 solves: 16 coalitions and 10 for the drifts."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import qtwin_support as qtwin
from benchmarks.measure import Row, against, best_time, compile_row, run_process, run_script, seconds
from benchmarks.qutip_peer import ramsey_solve

SOLVES_PER_BUDGET = 26
SAMPLED_CELLS = 40
RANGES = {"tau": (1e-7, 3e-6), "t2_star": (3e-7, 1e-5), "t1": (1e-4, 1e-2), "leakage": (1e-6, 1e-3)}


def beside_qutip(job: str, sweep: dict[str, Any]) -> Row:
    """QuTiP is timed on a sample of the cells, each in one of its 16 coalitions, and scaled up."""
    device: Any = qtwin.load("nv-paper")
    ours = best_time(lambda: qtwin.budget(device, sweep=sweep).data)
    data = qtwin.budget(device, sweep=sweep).data
    cells = [array.values.ravel() for array in xr.broadcast(*(data[name] for name in sweep))]
    generator = np.random.default_rng(0)
    times, errors = [], []
    for k in generator.choice(len(cells[0]), SAMPLED_CELLS, replace=False):
        cell = device.with_values({name: values[k] for name, values in zip(sweep, cells, strict=True)})
        for mechanism in cell.mechanisms():
            cell = cell.with_values(mechanism.off if generator.random() < 0.5 else {})
        solve, reading = ramsey_solve(cell), cell.read()
        times.append(best_time(solve, 3))
        ideal_slope = np.pi * 28e9 * cell.tau
        errors.append(np.abs((solve() - reading[:2]) / [1, ideal_slope]).max())
    remark = (
        f"{seconds(np.mean(times))} a solve; signal and slope agree to {max(errors):.0e} of the ideal fringe"
    )
    return against(job, ours, np.mean(times) * SOLVES_PER_BUDGET * len(cells[0]), "QuTiP", remark)


def large_sweep(job: str, setup: str) -> Row:
    warm = f"import numpy as np, xarray as xr\n{setup}\nqtwin.budget('nv-paper', sweep=sweep(10_000))"
    small, large = (
        run_script(f"{warm}\ns = sweep({n})", "qtwin.budget('nv-paper', sweep=s).data")
        for n in (10**5, 10**6)
    )
    peer, ratio = f"a tenth of the cells: {seconds(small.seconds)}", f"{large.seconds / small.seconds:.1f}"
    return Row(job, seconds(large.seconds), peer, ratio, f"peak memory {large.peak_bytes / 1e9:.2f} GB")


def rows() -> Iterator[Row]:
    yield beside_qutip("80 x 80 map", {"t2_star": "0.1us:10us:80:log", "leakage": "1e-5:1e-3:80:log"})
    generator = np.random.default_rng(1)
    devices = {name: np.exp(generator.uniform(*np.log(ends), 4000)) for name, ends in RANGES.items()}
    yield beside_qutip(
        "4,000 unrelated devices", {name: xr.DataArray(x, dims="device") for name, x in devices.items()}
    )

    grid = "sweep = lambda n: {'t2_star': f'0.1us:10us:{n // 1000}:log', 'leakage': '1e-5:1e-3:1000:log'}"
    yield large_sweep("a million cells, as a grid", grid)
    draw = "np.exp(np.random.default_rng(len(k)).uniform(*np.log(v), n))"
    unrelated = f"sweep = lambda n: {{k: xr.DataArray({draw}, dims='d') for k, v in {RANGES}.items()}}"
    yield large_sweep("a million unrelated devices", unrelated)

    command = [str(Path(sys.executable).with_name("qtwin")), "budget", "nv-paper"]
    ours = min(run_process(command).seconds for _ in range(5))
    peer = min(run_process([sys.executable, "-c", "import qutip"]).seconds for _ in range(5))
    yield Row(
        "`qtwin budget nv-paper`, whole process",
        seconds(ours),
        f"`import qutip`: {seconds(peer)}",
        f"{peer / ours:.1f}x",
    )
    yield compile_row(
        "compiling the propagator",
        "qtwin.budget('nv-paper')",
        "qtwin.budget('nv-paper', sweep={'tau': '1us:2us:300'})",
    )
