"""The framework and its tests: the paper's Figs. 1 and 2, and its Methods."""

import numpy as np

from qtwin_support.book.reproduction import explanations as why
from qtwin_support.book.reproduction.explanations import ARITHMETIC
from qtwin_support.book.reproduction.row import Place, Row
from qtwin_support.book.reproduction.twin import MICRO, NANO, Twin
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO, zero_field_splitting
from qtwin_support.sensors.nv.operators import ten_level_model
from qtwin_support.sensors.nv.rates import thermal_shift
from qtwin_support.studies.budget import budget

PIPELINE = Place("Fig. 2a", "paper/framework")
FRINGES = Place("Fig. 2b", "paper/framework")
MODEL = Place("Methods", "notes/01-model")
READOUT = Place("Methods", "notes/03-rates-and-contrast")
SPEED = Place("Methods", "notes/06-back-ends")
TABLE = Place("Table S7", "notes/04-metrics-and-attribution")


def rows(twin: Twin) -> list[Row]:
    # The chapter's two ensembles: a pump of 2.23 mW, and for the fringes a cap on the hopping.
    strains = twin.device.get("strain"), 20e9
    (high, low), capped = (
        [twin.optical_contrast(laser_power="2.23 mW", strain=strain, hopping_cap=cap) for strain in strains]
        for cap in (np.inf, 1e9)
    )
    plain = twin.varied(field=0, leakage=0, t1=np.inf, temperature_offset=0)
    sharp, blunt = budget(plain, sweep={"contrast": capped}).data.shot_noise / NANO
    return [
        PIPELINE.row(
            "Relative gap between the tangent and finite differences", "<1e-4", _tangent_error(twin)
        ),
        FRINGES.row("Contrast at low strain (ours at 2.23 mW)", "0.46", high, why=why.HOPPING_CAP),
        FRINGES.row("Contrast at high strain (ours at 2.23 mW and 20 GHz)", "0.17", low, why=why.HOPPING_CAP),
        FRINGES.row("Resolution at high contrast (nT)", "32", sharp, needs=why.SETTINGS),
        FRINGES.row("Resolution at low contrast (nT)", "87", blunt, needs=why.SETTINGS),
    ]


def methods_rows(twin: Twin) -> list[Row]:
    slope = thermal_shift(300.0, MICRO) / MICRO
    jumps = sum(map(len, ten_level_model("secular").jumps.values()))
    used = twin.device.get("contrast")
    # The sensitivity of the ideal device goes as 1/C.
    needed = used * twin.point.data.coalition_sensitivity[0] / 16.59e-12
    return [
        MODEL.row(
            "Gyromagnetic ratio of the electron (GHz/T)",
            "28.03",
            GYROMAGNETIC_RATIO / 1e9,
            no_result=ARITHMETIC,
        ),
        MODEL.row(
            "Zero-field splitting at 300 K (GHz)",
            "2.870",
            zero_field_splitting(300.0) / 1e9,
            no_result=ARITHMETIC,
        ),
        MODEL.row(
            "Slope of the splitting with temperature (kHz/K)", "-79", slope / 1e3, no_result=ARITHMETIC
        ),
        TABLE.row(
            "Magnetic field that warming imitates (µT/K)",
            "2.82",
            -slope / GYROMAGNETIC_RATIO / MICRO,
            no_result=ARITHMETIC,
        ),
        MODEL.row("Number of jump operators", "31", jumps, why=why.CROSSINGS),
        READOUT.row(
            "Contrast over the ensemble of strains (ours at 1 mW)",
            "0.46",
            twin.optical_contrast(strain_spread=0.35),
            why=why.HOPPING_CAP,
        ),
        READOUT.row("The budget's contrast, times 0.30", "0.137", 0.30 * used, no_result=ARITHMETIC),
        TABLE.row("Contrast at the operating point", "0.14", needed, why=why.BARE_CONTRAST),
        READOUT.row("Photons in a shot at 10 ppm", "4.04e8", needs=why.CONVERSION),
        SPEED.row("Speed-up of eight GPUs over NumPy", "50 to 100", needs=why.HARDWARE),
        SPEED.row("Relative gap between GPU and CPU", "<1e-6", needs=why.HARDWARE),
    ]


def _tangent_error(twin: Twin) -> float:
    """The worst over the waits of Fig. 3, with every mechanism on and a step of 1 nT."""
    field, taus = twin.device.get("field"), twin.waits.tau.values[::10]
    at, above, below = (
        twin.device.with_values({"tau": taus, "field": field + step}).read() for step in (0, NANO, -NANO)
    )
    return float(np.abs((above.signal - below.signal) / (2 * NANO) / at.slope - 1).max())
