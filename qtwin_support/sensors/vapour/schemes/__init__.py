"""The ways of running a vapour cell."""

from qtwin_support.sensors.scheme import Scheme
from qtwin_support.sensors.vapour.schemes.free_decay import FreeDecay

SCHEMES: dict[str, type[Scheme]] = {"free-precession": FreeDecay}
