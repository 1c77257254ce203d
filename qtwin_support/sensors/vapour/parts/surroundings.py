"""The field around the cell, and how the cell is turned in it."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.channels.noisy import AMBIENT, AMBIENT_COLOUR
from qtwin_support.sensors.declarations import Caution, Channel, Part
from qtwin_support.units import Quantity


class Surroundings(Assembled):
    """The parameters of the field that is measured, in SI."""

    field: Annotated[float, Quantity("T", low=0, high=0.01)] = Field(
        description="The size of the field to be measured."
    )
    signal_frequency: Annotated[float, Quantity("Hz", low=0)] = Field(
        0.0, description="The frequency of the small change of field for which the sensitivity is given."
    )
    heading: Annotated[float, Quantity("rad", low=0, high=math.pi, hint="Give 0 to 180 deg.")] = Field(
        math.pi / 2, description="The angle between the field and the spin when the decay begins."
    )


def _faults(device: Surroundings) -> Iterator[Caution]:
    yield Caution(
        np.sin(device.heading) < 1e-6,
        "heading: a spin along the field does not precess, so there is no signal. Move it off 0 and 180 deg",
    )


PART = Part("surroundings", Surroundings, channels=(Channel(AMBIENT, "T", AMBIENT_COLOUR),), faults=_faults)
