"""The checks of the paper's Note 2."""

from typing import Any

import numpy as np

from qtwin_support.book.reproduction import explanations as why
from qtwin_support.book.reproduction.explanations import FIXED_AN_INPUT, PUMP, RESTATED, SETTINGS, STEPS
from qtwin_support.book.reproduction.row import Place, Row
from qtwin_support.book.reproduction.twin import MICRO, Twin
from qtwin_support.engine import Segment, binomial_fisher, expect, tangent, value, variable
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO
from qtwin_support.sensors.nv.operators import MINUS, PLUS, ZERO, ket_bra, projector, ten_level_model
from qtwin_support.sensors.nv.optics import pumped_populations
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.rates import thermal_shift
from qtwin_support.studies.budget import budget
from qtwin_support.studies.contrast import contrast

PUMPING, WALK, FISHER, DIFFERENCES = (Place(f"Fig. S{n}", "notes/02-validation") for n in range(1, 5))
TABLE = Place("Table S4", "notes/02-validation")
_TURNING = 2 * np.pi * GYROMAGNETIC_RATIO


def rows(twin: Twin) -> list[Row]:
    return [*_polarisation(twin), *_walkthrough(), *_closed_forms(twin), *_differences()]


def _polarisation(twin: Twin) -> list[Row]:
    assert isinstance(twin.device, NVParts)
    steady, times = float(contrast(twin.device).data.polarisation), np.linspace(0, 4 * MICRO, 201)
    starts = (projector(PLUS, ZERO, MINUS) / 3, projector(PLUS), projector(MINUS))
    distance = np.max([abs(pumped_populations(twin.device, s, times)[ZERO] - steady) for s in starts], axis=0)
    return [
        PUMPING.row("Steady polarisation at 1 mW", "~0.69", steady, PUMP),
        PUMPING.row(
            "Time to come within 0.01 of the steady polarisation (µs)",
            "<2",
            times[distance > 0.01].max() / MICRO,
            PUMP,
        ),
    ]


def _walkthrough() -> list[Row]:
    top, bottom = (_ramsey(sign * np.pi / 2 / (_TURNING * MICRO), MICRO, MICRO) for sign in (1, -1))
    return [
        WALK.row(
            "Swing of the fringe (ours after 1 µs, with no 1/f noise)",
            "0.16",
            0.46 * (top - bottom),
            needs=SETTINGS,
        ),
        WALK.row("Recovered field (µT)", "1.91 ± 0.21", needs=SETTINGS),
        WALK.row("Ratio of the recovered field's scatter to the ideal bound", "~4.0", needs=SETTINGS),
    ]


def _closed_forms(twin: Twin) -> list[Row]:
    taus = np.linspace(0.05, 4, 80) * MICRO

    def fisher_error(t2_star: float) -> float:
        p = _ramsey(variable(0.0, "b"), taus, t2_star)
        exact = (_TURNING * taus * np.exp(-taus / t2_star)) ** 2
        return np.abs(binomial_fisher(value(p), tangent(p, "b")) / exact - 1).max()

    whole, cut = (tangent(_ramsey(variable(0.0, "b"), MICRO, MICRO, pieces), "b") for pieces in (1, 100))
    apparent = budget(twin.varied(field=0)).data.coalition_bias.loc["thermal"]
    shift = thermal_shift(twin.device.get("temperature"), twin.device.get("temperature_offset"))
    thermal_error = 100 * abs(apparent * GYROMAGNETIC_RATIO / shift + 1)
    return [
        FISHER.row("Error of the Fisher information without dissipation", "<5e-5", fisher_error(np.inf)),
        FISHER.row("Error of the Fisher information with dephasing", "<3e-3", fisher_error(MICRO)),
        TABLE.row("Ratio of the sensitivities on a fine and a coarse time grid", "1.000", whole / cut),
        TABLE.row("Error of the thermal apparent field (%)", "<0.02", thermal_error),
    ]


def _differences() -> list[Row]:
    """The case of Note 2. The error at any one step is lucky rounding, so medians stand in for it."""
    field, t1, turning, steps = 10e-6, 1e-3, _TURNING * MICRO, np.geomspace(1e-16, 1e-6, 81)

    def spin(b: Any) -> Any:
        wait = Segment(MICRO, {"minus": -GYROMAGNETIC_RATIO * b, "relaxation": 1 / (3 * t1)})
        shot, along_x = [Segment.kick({"drive_y": 0.25}), wait], ket_bra(ZERO, MINUS) + ket_bra(MINUS, ZERO)
        return expect(ten_level_model("secular"), projector(ZERO), shot, [along_x])[0]

    exact = -turning * np.exp(-MICRO / (2 * t1)) * np.sin(turning * field)
    errors = np.abs((spin(field + steps) - spin(field - steps)) / (2 * steps) / exact - 1)
    tangent_error = abs(tangent(spin(variable(field, "b")), "b") / exact - 1)
    best = (3 * np.finfo(float).eps) ** (1 / 3) / turning
    least, first = (np.median(errors[np.abs(np.log10(steps / h)) < 0.45]) for h in (best, steps[0]))
    row = DIFFERENCES.row
    return [
        row("Error of the tangent", "<2.2e-16", tangent_error),
        row("Best step of a central difference (T)", "~5e-11", best, STEPS),
        row("Ratio of the best step to the field", "~5e-6", best / field, no_result=RESTATED),
        row("Error of a central difference at the best step", "~1e-12", least, why=why.ROUNDING),
        row(
            "Error of a central difference at the largest step", "~5e-3", errors[-1], no_result=FIXED_AN_INPUT
        ),
        row("Error of a central difference at the smallest step", "~10^-7", first, why=why.ROUNDING),
    ]


def _ramsey(field: Any, tau: Any, t2_star: float, pieces: int = 1) -> Any:
    """The chance of m_s = 0 after a shot of the ten-level model, with dephasing alone."""
    wait = Segment(tau / pieces, {"minus": -GYROMAGNETIC_RATIO * field, "dephasing": 2 / t2_star})
    shot = [Segment.kick({"drive_y": 0.25}), *[wait] * pieces, Segment.kick({"drive_x": 0.25})]
    return expect(ten_level_model("secular"), projector(ZERO), shot, [projector(ZERO)])[0]
