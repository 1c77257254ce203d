"""The parts of a vapour magnetometer, each with its parameters, mechanisms, terms and warnings."""

from qtwin_support.sensors.channels.noisy import WithChannels
from qtwin_support.sensors.vapour.parts import beam, buffer, cell, probe, pump, surroundings

PARTS = (surroundings.PART, cell.PART, buffer.PART, pump.PART, beam.PART, probe.PART)
KEYWORDS = {**cell.KEYWORDS, **buffer.KEYWORDS, **beam.KEYWORDS, **probe.KEYWORDS}


class VapourParts(
    probe.Probe, beam.Beam, pump.Pump, buffer.Buffer, cell.Cell, surroundings.Surroundings, WithChannels
):
    """The parameters of every part."""
