"""The caesium cell: the paper's Note 7, with the figures that its main text takes from there."""

import warnings

import numpy as np

from qtwin_support.book import caesium_course as course
from qtwin_support.book import caesium_laboratory as laboratory
from qtwin_support.book.reproduction import explanations as why
from qtwin_support.book.reproduction.explanations import ARITHMETIC, CELL
from qtwin_support.book.reproduction.row import Place, Row
from qtwin_support.book.reproduction.twin import MICRO, MILLI, NANO
from qtwin_support.constants import BOHR_MAGNETON
from qtwin_support.sensors import caesium
from qtwin_support.sensors.loading.build import load
from qtwin_support.sensors.vapour.atoms import ATOMS
from qtwin_support.studies.budget import budget
from qtwin_support.studies.signal import signal

NOTE, TABLE, STEPS = (Place(label, "notes/07-caesium") for label in ("Note 7", "Table S8", "Fig. S12"))
MAIN = Place("Fig. 5b", "paper/cross-platform")
_FEMTO = 1e-15


def rows() -> list[Row]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the best reading time is at the edge")
        return [*_levels(), *_decay(), *_heading()]


def _levels() -> list[Row]:
    error = max(
        np.abs(np.linalg.eigvalsh(laboratory.hamiltonian(b)) / np.sort(caesium.breit_rabi(b)) - 1).max()
        for b in np.linspace(20, 70, 6) * MICRO
    )
    energies = caesium.breit_rabi(50 * MICRO)
    return [
        TABLE.row(
            "Hyperfine constant (GHz)", "2.298", np.ptp(caesium.breit_rabi(0.0)) / 4e9, no_result=ARITHMETIC
        ),
        TABLE.row(
            "Gyromagnetic ratio (Hz/nT)", "3.50", caesium.GYROMAGNETIC_RATIO * NANO, no_result=ARITHMETIC
        ),
        NOTE.row(
            "g-factor of F = 4", "~0.25", caesium.GYROMAGNETIC_RATIO / BOHR_MAGNETON, no_result=ARITHMETIC
        ),
        NOTE.row(
            "Ratio of the nuclear g-factor to the electronic",
            "~2e-4",
            abs(ATOMS["Cs"].g_nucleus / ATOMS["Cs"].g_electron),
            no_result=ARITHMETIC,
        ),
        NOTE.row(
            "Larmor frequency at 50 µT (kHz)", "~175", (energies[0] - energies[8]) / 8e3, no_result=ARITHMETIC
        ),
        NOTE.row("Error of the levels against Breit–Rabi", "<2e-6", error),
    ]


def _decay() -> list[Row]:
    cell = load("cs-paper", drift={})
    best = signal(load(cell, window="20 ms")).data.best_time
    short, whole = course.sensitivity_curve(cell, [MILLI, cell.get("window")])
    t2 = course.coherence_time(cell)
    floor = course.projection_floor(cell, t2)
    return [
        TABLE.row("Coherence time of caesium (ms)", "6.6", t2 / MILLI, why=why.COHERENCE_TIME),
        STEPS.row("Best reading time (ms)", "~4.9", best / MILLI, why=why.READING_TIME),
        NOTE.row(
            "Factor in sensitivity that a 1 ms window costs", "~2.4", short / whole, why=why.READING_TIME
        ),
        MAIN.row("Sensitivity of the cell (fT/√Hz)", "~4.0", whole / _FEMTO, needs=CELL),
        MAIN.row("Projection floor (fT/√Hz)", "~1.1", floor / _FEMTO, needs=CELL),
        NOTE.row("Ratio of the sensitivity to the projection floor", "~4", whole / floor, needs=CELL),
    ]


def _heading() -> list[Row]:
    cell = load("cs-paper", drift={}, centroid="spectrum")
    below, above = budget(cell, sweep={"heading": np.radians([89, 91])}).data.bias / NANO
    return [
        STEPS.row("Slope of the heading error (nT/degree)", "~0.12", (above - below) / 2, why=why.CENTROID)
    ]
