"""Noisy sequences beside dynamiqs and batched NumPy, and the paper's spatial job."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import qtwin_support as qtwin
from benchmarks.measure import Row, against, best_time, compile_row, run_script, seconds
from benchmarks.noise_peers import Problem, dynamiqs_solver, numpy_rk4
from qtwin_support.engine import expect, tangent, value
from qtwin_support.sensors.channels.traces import TraceSource
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO
from qtwin_support.sensors.nv.operators import BRIGHT, ten_level_model
from qtwin_support.sensors.nv.schemes.program import Program, noise_requests

STEP, STEPS, TRAJECTORIES, PEER_TRAJECTORIES = 2e-9, 1500, 16384, 256
NOISE = {"field": {"kind": "ou", "rms": "5 uT", "corner": "50 kHz"}}
# Every edge falls on the grid, which the peers need: 14 steps for pi/2, 28 for pi, 1,472 for tau.
CPMG = {
    "sequence": "cpmg-8",
    "tau": 1472 * STEP,
    "rabi": 0.5 / (28 * STEP),
    "time_step": STEP,
    "signal_frequency": "matched",
    "signal_phase": 0.0,
    "noise": NOISE,
    "realisations": TRAJECTORIES,
}
TWO_LEVELS = {"t1": "inf", "t2_star": "20 us", "leakage": 0, "temperature_offset": 0, "field": 0}

SPATIAL = f"""
import numpy as np
device = qtwin.load("nv-paper", tau="4 us", time_step=4e-6 / {STEPS}, realisations=64, photons=4e8,
                    rabi="10 MHz", calibrated_rabi="10 MHz", noise={NOISE})
device = qtwin.load(device, **{{"noise.field.rms": "1 uT"}})
def layers(rows, columns):
    u = np.random.default_rng(0).random((5, rows, columns))
    return dict(t2_star=(2 + 6 * u[0]) * 1e-6, t1=(1 + 4 * u[1]) * 1e-3, rabi=(9.5 + u[2]) * 1e6,
                stress=3e6 * u[3], contrast=0.09 + 0.16 * u[4])
def pixels(rows, columns):
    import xarray as xr
    return {{name: xr.DataArray(x, dims=("y", "x")) for name, x in layers(rows, columns).items()}}
qtwin.budget_map(device, layers(16, 16))
"""


def same_trajectories(device: Any) -> tuple[Problem, np.ndarray]:
    """The peers' form of the device under some of its own noise, and our answer for that noise."""
    traces = TraceSource(noise_requests(device), device.seed).draw(range(PEER_TRAJECTORIES // 2))
    shot = Program(device)
    (ours,) = expect(ten_level_model("secular"), BRIGHT, shot.segments(traces), [BRIGHT])
    drive = np.zeros((STEPS, 2))
    for step, start, duration in shot.intervals:
        if step.angle:
            first, count = round(float(start) / STEP), round(float(duration) / STEP)
            drive[first : first + count] = (
                step.angle / count * np.array([np.cos(step.phase), np.sin(step.phase)])
            )
    turn = -2 * np.pi * GYROMAGNETIC_RATIO
    angular = 8 * np.pi / device.tau
    source = turn * np.diff(np.sin(angular * STEP * (np.arange(STEPS + 1) - 14))) / angular
    detuning = turn * np.diff(traces["field"].table[: STEPS + 1], axis=0).T
    detuning = np.vstack([detuning, -detuning])
    return Problem(drive, detuning, source, STEP / device.t2_star), np.array(
        [value(ours), tangent(ours, "field")]
    )


def cpmg_rows() -> Iterator[Row]:
    device: Any = qtwin.load("nv-paper", **CPMG, **TWO_LEVELS)
    seeds = itertools.count(1)

    def per_step(settings: dict[str, Any]) -> float:
        # A new seed each time, so that the noise is never found in a cache.
        run = lambda: qtwin.signal(qtwin.load("nv-paper", **CPMG, **settings, seed=next(seeds)))  # noqa: E731
        with warnings.catch_warnings(action="ignore", category=qtwin.PhysicsWarning):
            return best_time(run, 5) / (TRAJECTORIES * STEPS)

    ours = per_step(TWO_LEVELS)
    problem, answer = same_trajectories(device)
    for name, solve in (("dynamiqs", dynamiqs_solver(problem)), ("NumPy RK4", lambda: numpy_rk4(problem))):
        difference = np.abs(solve() - answer).max(axis=1) / np.abs(answer).max(axis=1)
        peer = best_time(solve, 2) / (PEER_TRAJECTORIES * STEPS)
        remark = f"each trajectory's signal and slope agree to {difference.max():.0e}"
        yield against("CPMG-8, per trajectory step", ours, peer, name, remark)
    yield Row("the same with leakage and relaxation, in ten levels", seconds(per_step({})))


def rows() -> Iterator[Row]:
    yield from cpmg_rows()
    jobs = {
        "spatial job, one trajectory a pixel and realisation": "qtwin.signal(device, sweep=pixels(64, {}))",
        "spatial job, the whole budget of 128 coalitions": "qtwin.budget_map(device, layers(64, {}))",
    }
    for job, statement in jobs.items():
        small, large = (run_script(SPATIAL, statement.format(columns)) for columns in (64, 640))
        peer = f"ten times the pixels: {seconds(large.seconds)}"
        remark = f"peak memory {small.peak_bytes / 1e9:.2f} GB and {large.peak_bytes / 1e9:.2f} GB"
        yield Row(job, seconds(small.seconds), peer, f"{large.seconds / small.seconds:.1f}", remark)
    setup = (
        f"qtwin.budget('nv-paper')\ndevice = qtwin.load('nv-paper', rabi=1e7, realisations=64, noise={NOISE})"
    )
    yield compile_row("compiling the step loop and the generator", setup, "qtwin.signal(device)")
