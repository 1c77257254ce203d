"""The NV-diamond ensemble as a sensor: its parts, run by a scheme."""

from collections.abc import Mapping
from typing import ClassVar, Self

from qtwin_support.engine.jet import Batched
from qtwin_support.sensors.declarations import Hooks, Mechanism, Output
from qtwin_support.sensors.nv.constants import ELEMENTARY_CHARGE
from qtwin_support.sensors.nv.corrections import CORRECTIONS
from qtwin_support.sensors.nv.optics import model_contrast
from qtwin_support.sensors.nv.parts import PARTS, NVParts
from qtwin_support.sensors.nv.parts.coherence import CAUSES, dephasing_shares, echo_time, material_t2_star
from qtwin_support.sensors.nv.parts.detector import free_photons
from qtwin_support.sensors.nv.parts.laser import automatic_cross_section, material_centres
from qtwin_support.sensors.nv.parts.measured import measured_charge, missing_intensity
from qtwin_support.sensors.nv.parts.microwaves import rabi_from_power
from qtwin_support.sensors.nv.parts.surroundings import axial_bias
from qtwin_support.sensors.nv.schemes import SCHEMES
from qtwin_support.sensors.nv.schemes.line import SingleLine, line
from qtwin_support.sensors.nv.schemes.readout import automatic_settling
from qtwin_support.sensors.nv.schemes.timeline import matched_frequency


def _photons(device: "NVDevice") -> Batched:
    if device.photons == "measured":
        return device.lookup("count_rate") * device.readout_window
    return device.scheme.counts()[1]


_HOOKS = Hooks(
    parts=PARTS,
    schemes=SCHEMES,
    scheme=lambda device: device.scheme,
    keywords={
        "bias_field": axial_bias,
        "calibrated_rabi": lambda device: device.number("rabi"),
        "centres": material_centres,
        "contrast": model_contrast,
        "cross_section": automatic_cross_section,
        "rabi": rabi_from_power,
        "t2": echo_time,
        "count_rate": lambda device: device.bright_rate(),
        "intensity": missing_intensity,
        "leakage_power": NVParts.lit_power,
        "modulation_depth": lambda device: device.scheme.steepest(),
        "nv_minus_fraction": measured_charge,
        "photocurrent": lambda device: ELEMENTARY_CHARGE * device.bright_rate(),
        "photons": _photons,
        "settling_time": automatic_settling,
        "signal_frequency": matched_frequency,
        # Where light is solved, each member has its own angle.
        "strain_angle": lambda _: 0.0,
        "t2_star": material_t2_star,
    },
    drifting_keywords={
        **dict.fromkeys(("bias_field", "count_rate", "photocurrent", "photons"), "auto"),
        **dict.fromkeys(("centres", "t2", "t2_star"), "material"),
        "rabi": "power",
    },
    labels={"cause": CAUSES},
    design_cautions=free_photons,
    corrections=CORRECTIONS,
    floor="photon noise",
    tuned="intensity",
    bias_maps={"strain_bias": "stress", "control_bias": "pulses"},
)
_MEASURED_OUTPUTS = {
    "charge_fraction": Output("", "NV- fraction"),
    "effective_contrast": Output("", "effective contrast"),
    "photon_budget": Output("", "photons in a shot"),
}
_MATERIAL_OUTPUTS = {"dephasing_share": Output("", "share of each cause in 1/T2*", "cause")}


class NVDevice(NVParts):
    """An ensemble of NV centres, driven by microwaves and read by counted photons."""

    sensor: ClassVar[str] = "nv"
    _hooks: ClassVar[Hooks] = _HOOKS
    known_mechanisms: ClassVar[tuple[Mechanism, ...]] = _HOOKS.mechanisms

    def mechanisms(self) -> list[Mechanism]:
        present = [m for m in super().mechanisms() if m.name != "hyperfine" or self.hyperfine != "none"]
        return [self.dephasing_mechanism() if m.name == "dephasing" else m for m in present]

    def effective_contrast(self) -> Batched:
        """The contrast between the bright and the dark shot, diluted by the centres that are not driven."""
        return self.scheme.effective_contrast()

    def bright_rate(self) -> Batched:
        """The counts a second from m_s = 0 with no microwaves, however the level was given."""
        return self.scheme.counts()[0]

    def line(self) -> SingleLine:
        """The full width (Hz) and the dip of one continuous-wave line, measured or solved."""
        return line(self)

    def charge_fraction(self) -> Batched:
        return self.number("nv_minus_fraction")

    def photon_budget(self) -> Batched:
        return self.number("photons")

    def budget_outputs(self) -> Mapping[str, Output]:
        from_material = self.derives("t2_star") and not self.has_measured_line
        return (_MEASURED_OUTPUTS if self.measured else {}) | (_MATERIAL_OUTPUTS if from_material else {})

    def budget_values(self) -> dict[str, Batched]:
        return {name: getattr(self, name)() for name in self.budget_outputs()}

    def dephasing_share(self) -> Batched:
        return dephasing_shares(self, self.batch_ndim)

    def at_calibration(self) -> Self:
        # A fringe is calibrated in units of spin probability, so its contrast need not be computed.
        shortcut = {"contrast": 1.0} if self.pulses and not self.is_optical else {}
        # With no shift to track, the coalitions with and without `thermal` share one solve.
        return self.with_values(
            {"temperature_offset": 0.0, "thermal_tracking": 0.0, "stress": 0.0, **shortcut}
        )

    def error_scale(self) -> Batched:
        return self.reference_field
