"""The parts of an NV magnetometer. Each holds its parameters, mechanisms, channels, terms and warnings."""

from qtwin_support.sensors.channels.noisy import NoisyDevice
from qtwin_support.sensors.nv.parts import (
    coherence,
    detector,
    diamond,
    laser,
    lock_in,
    measured,
    microwaves,
    surroundings,
)

PARTS = (
    measured.PART,
    surroundings.PART,
    diamond.PART,
    coherence.PART,
    laser.PART,
    microwaves.PART,
    lock_in.PART,
    detector.PART,
)


class NVParts(
    detector.Detector,
    lock_in.LockIn,
    microwaves.Microwaves,
    laser.Laser,
    coherence.Coherence,
    diamond.Diamond,
    surroundings.Surroundings,
    measured.MeasuredTables,
    NoisyDevice,
):
    """The parameters of every part. The physics modules read this, and `NVDevice` adds the schemes."""
