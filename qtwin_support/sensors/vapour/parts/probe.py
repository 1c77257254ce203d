"""The probe: for how long, how often and how well the precessing spin is read."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from qtwin_support.display.palette import LILAC
from qtwin_support.engine.jet import Batched
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Mechanism, Part
from qtwin_support.sensors.vapour.parts.beam import shot_noise
from qtwin_support.units import Quantity

MAX_TURNS = 5000
"""The most that `fastest_rate` times the length of a decay may be."""


class Probe(Assembled):
    """The parameters of the readout, in SI."""

    window: Annotated[float, Quantity("s", low=1e-9, high=1e3)] = Field(
        description="The longest time for which a decay may be read. The best time up to it is used."
    )
    dead_time: Annotated[float, Quantity("s", low=0)] = Field(
        0.0, description="The rest of a shot: pumping and waiting."
    )
    sample_interval: Annotated[float, Quantity("s", positive=True)] = Field(
        description="The time between two samples of the spin."
    )
    readout_noise: Annotated[float | str, Quantity(positive=True, keywords=("probe",))] = Field(
        description="The standard deviation of one sample, where a fully polarised spin reads F (4 for "
        "caesium), or `probe` for the shot noise of the probe's light."
    )
    projection_noise: Annotated[float | str, Quantity(low=0, high=1, keywords=("auto",))] = Field(
        "auto",
        description="The part of the spins' own variance that is counted. `auto` is 1 with "
        "`readout_noise: probe`, and otherwise 0.",
    )
    starting_phase: Literal["known", "fitted"] = Field(
        "known", description="Whether the phase at the start of a decay is `known`, or `fitted` from it."
    )
    centroid: Literal["lines", "spectrum"] = Field(
        "lines",
        description="The frequency read: the mean of the `lines`, or of the decay's power `spectrum`.",
    )
    time: Annotated[float | str, Quantity("s", low=0, high=1e3, keywords=("window",))] = Field(
        "window", description="The moment of the decay at which `signal` gives the envelope."
    )
    reference_field: Annotated[float, Quantity("T", positive=True)] = Field(
        1e-6, description="The field by which the RMSE is divided to give the NRMSE."
    )

    def spin_variance(self) -> Batched:
        """The variance of the upper manifold's F_y, averaged over the N atoms in the beam.

        It is (2F + 1) (F + 1) / (12 N), as in an unpolarised vapour. A fully polarised one starts lower,
        at F / (2 N), and rises to this as it decays.

        >>> from qtwin_support import load
        >>> f"{load('cs-paper').spin_variance():.3g}"
        '1.45e-11'
        """
        f, atoms = self.species.upper, self.density() * self.beam_area() * self.number("cell_length")
        return (2 * f + 1) * (f + 1) / (12 * atoms)

    def fastest_rate(self) -> Batched:
        """How fast the state can change in the rotating frame, in 1/s.

        It is the rates of collisions and walls + 2 pi x (the curvature of the levels + signal_frequency).

        >>> from qtwin_support import load
        >>> int(round(load("cs-paper").fastest_rate(), -2))
        1200
        """
        atom, relaxation = self.species, self.collision_rate() + self.number("wall_relaxation")
        curvature = atom.splitting * atom.breit_rabi_x(self.effective_field()) ** 2 / 4
        return relaxation + 2 * np.pi * (curvature + self.signal_frequency)


def _faults(device: Probe) -> Iterator[Caution]:
    for name, example in (("probe_power", "100 uW"), ("probe_detuning", "60 GHz")):
        yield Caution(
            (device.get(name) == 0) & device.derives("readout_noise"),
            f"{name}: is zero, so `readout_noise: probe` has no signal. Give it a value, such as {example}",
        )
    for name in ("window", "time"):
        yield Caution(
            device.fastest_rate() * device.number(name) > MAX_TURNS,
            f"{name}: is over {MAX_TURNS:,} times the fastest time scale of the decay. Shorten it, or lower "
            "the rates of relaxation (cell_temperature, walls, probe_power), the field or signal_frequency",
        )


def _cautions(device: Probe) -> Iterator[Caution]:
    larmor = device.larmor_frequency()
    yield Caution(
        (larmor * device.window < 10) | (larmor < 10 * device.signal_frequency),
        "the sensitivity is a mean over turns of the spin, and there are under ten in the window or in a "
        "period of the signal. Raise the field, lengthen the window or lower signal_frequency",
    )
    yield Caution(
        (2 * larmor * device.sample_interval > 1) | (10 * device.sample_interval > device.window),
        "the samples are too far apart to follow the precession. Shorten sample_interval",
    )
    if device.derives("readout_noise"):
        yield Caution(
            np.abs(device.rotation_per_spin()) * device.species.upper * device.polarisation > np.pi / 4,
            "the light can turn by over 45 deg, so a polarimeter's signal folds over and is no damped sine. "
            "Move probe_detuning further away, or cool the cell",
        )


KEYWORDS = {
    "time": lambda device: device.window,
    "readout_noise": lambda device: shot_noise(device, device.sample_interval),
    "projection_noise": lambda device: float(device.derives("readout_noise")),
}
_MECHANISMS = (Mechanism("projection", "Projection noise", LILAC, {"projection_noise": 0.0}, optional=True),)
PART = Part("probe", Probe, _MECHANISMS, faults=_faults, cautions=_cautions)
