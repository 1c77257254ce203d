"""Measured files in, fitted quantities out."""

from qtwin_support.lab.charge import ChargeState, charge_state
from qtwin_support.lab.fits import fit_curve
from qtwin_support.lab.maps import read_map
from qtwin_support.lab.tables import read_table
from qtwin_support.lab.transients import fit_contrast

__all__ = ["ChargeState", "charge_state", "fit_contrast", "fit_curve", "read_map", "read_table"]
