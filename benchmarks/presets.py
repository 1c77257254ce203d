"""The presets of real NV instruments, each beside `nv-lab`, and a solved line under a real lock-in."""

from collections.abc import Iterator
from functools import partial

import qtwin_support as qtwin
from benchmarks.measure import Row, cpu_time, seconds

_PULSED = {"t2_star": "1us:10us:80:log", "leakage": "1e-5:1e-3:80:log"}
_CONTINUOUS = {"linewidth": "0.1MHz:5MHz:80:log", "dip": "0.003:0.1:80:log"}
MAPS = {"nv-single": _PULSED, "nv-ensemble": _PULSED, "nv-cw": _CONTINUOUS}


def rows() -> Iterator[Row]:
    for job, aim, is_map in (("a budget", 0.15, False), ("an 80 x 80 map", 3.0, True)):
        times = {
            preset: cpu_time(partial(qtwin.budget, qtwin.load(preset), sweep=sweep if is_map else None), 3)
            for preset, sweep in {"nv-lab": _PULSED, **MAPS}.items()
        }
        peer = times.pop("nv-lab")
        for preset, time in times.items():
            yield _row(f"{job} of `{preset}`", time, "`nv-lab`", peer, aim)

    for study in (qtwin.signal, qtwin.budget):
        # An ideal hop must be slow, or it would warn of the lag that it leaves out.
        hop = qtwin.load("nv-cw", rabi="100 kHz", modulation="hop", modulation_frequency=0)
        peer = cpu_time(partial(study, hop), 3)
        for wave in ("sine", "square"):
            time = cpu_time(partial(study, qtwin.load("nv-cw", rabi="100 kHz", modulation=wave)), 3)
            yield _row(f"a {study.__name__} of a solved line under a {wave}", time, "a hop", peer, 0.3)


def _row(job: str, time: float, peer_name: str, peer: float, aim: float) -> Row:
    return Row(
        job, seconds(time), f"{peer_name}: {seconds(peer)}", f"{peer / time:.2f}x", f"the aim is {aim:g} s"
    )
