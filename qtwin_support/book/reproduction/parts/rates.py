"""Rates and the contrast table: the paper's Notes 1 and 3."""

import math

import numpy as np

from qtwin_support.book.contrast_table import ContrastTable
from qtwin_support.book.reproduction import explanations as why
from qtwin_support.book.reproduction.explanations import ARITHMETIC, PUMP
from qtwin_support.book.reproduction.row import Place, Row
from qtwin_support.book.reproduction.twin import NANO, Twin
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.rates import hopping_rates, one_phonon_rate, raman_rate

RATES = Place("Table S3", "notes/01-model")
PHONONS = Place("Note 3", "notes/03-rates-and-contrast")
TABLE = Place("Fig. S5", "notes/03-rates-and-contrast")


def rows(twin: Twin) -> list[Row]:
    half = 1e9
    energy, splitting = c.PLANCK * half, 2 * half
    cold = one_phonon_rate(1e-3, splitting) / (c.PHONON_COUPLING * energy**3)
    warm = one_phonon_rate(300.0, splitting) / (c.PHONON_COUPLING * energy**2 * c.BOLTZMANN * 300)
    power = math.log2(raman_rate(20.0, splitting) / raman_rate(10.0, splitting))
    return [
        RATES.row(
            "Radiative lifetime (ns)",
            "17.9",
            1 / c.RADIATIVE_RATE / NANO,
            why=why.LAST_DIGIT,
            no_result=ARITHMETIC,
        ),
        RATES.row(
            "Crossing time from E₁ and E₂ (ns)", "10.1", 1 / c.CROSSING_E12 / NANO, no_result=ARITHMETIC
        ),
        RATES.row("Crossing time from spin 0 (ns)", "122", 1 / c.CROSSING_ZERO / NANO, no_result=ARITHMETIC),
        PHONONS.row("Prefactor of the cold one-phonon rate", "32", cold, no_result=ARITHMETIC),
        PHONONS.row("Prefactor of the warm one-phonon rate", "16", warm, no_result=ARITHMETIC),
        PHONONS.row("Power of T in the cold Raman rate", "5", power),
        PHONONS.row(
            "Double emission as a part of the hopping, at 10 K and 100 GHz",
            "<1e-2",
            _double_emission(10, 200e9),
        ),
        TABLE.row(
            "Error of the contrast table (%; ours has nine points, from 200 K up)",
            "<2",
            100 * _table_error(twin),
            PUMP,
        ),
        TABLE.row("Speed-up from the table", "~10^6", needs=why.CODE),
    ]


def _double_emission(temperature: float, splitting: float) -> float:
    """The Raman integrand with both phonons emitted, over the rate that the model keeps."""
    gap, thermal = c.PLANCK * splitting, c.BOLTZMANN * temperature
    first = gap * (np.arange(200) + 0.5) / 200
    second = gap - first
    stimulated = 1 / (np.expm1(-first / thermal) * np.expm1(-second / thermal))
    integral = gap * np.mean(first * second * (first**2 + second**2) / 2 * stimulated)
    rate = 32 * c.PLANCK / np.pi**2 * c.PHONON_COUPLING**2 * integral
    return rate / hopping_rates(temperature, splitting)[0]


def _table_error(twin: Twin) -> float:
    """At the centres of the cells, from 200 K up and over the strains that the paper names."""
    device = twin.varied(excited_state="full", strain_angle="average")
    assert isinstance(device, NVParts)
    return ContrastTable(device, np.linspace(200, 400, 3), np.geomspace(5e7, 5e9, 3)).error().max()
