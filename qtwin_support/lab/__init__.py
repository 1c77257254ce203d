"""Measured files in, fitted quantities out."""

from qtwin_support.lab.charge.state import ChargeState, charge_state
from qtwin_support.lab.fits.fitting import fit_curve
from qtwin_support.lab.fits.transients import fit_contrast
from qtwin_support.lab.records.analysis import record_noise
from qtwin_support.lab.records.result import RecordNoise
from qtwin_support.readers.maps import read_map
from qtwin_support.readers.tables import read_table

__all__ = [
    "ChargeState",
    "RecordNoise",
    "charge_state",
    "fit_contrast",
    "fit_curve",
    "read_map",
    "read_table",
    "record_noise",
]
