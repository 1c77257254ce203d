"""The caesium-133 vapour magnetometer: its 16 levels, its collisions and its free-induction decay."""

from qtwin_support.sensors.caesium.atoms import LEVELS, breit_rabi, exchange_rate, vapour_density
from qtwin_support.sensors.caesium.constants import GYROMAGNETIC_RATIO
from qtwin_support.sensors.caesium.course import (
    coherence_time,
    free_induction,
    projection_floor,
    sensitivity_curve,
)
from qtwin_support.sensors.caesium.laboratory import hamiltonian, laboratory_decay

__all__ = [
    "GYROMAGNETIC_RATIO",
    "LEVELS",
    "breit_rabi",
    "coherence_time",
    "exchange_rate",
    "free_induction",
    "hamiltonian",
    "laboratory_decay",
    "projection_floor",
    "sensitivity_curve",
    "vapour_density",
]
