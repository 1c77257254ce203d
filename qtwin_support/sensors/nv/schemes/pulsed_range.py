"""Where pulsed operation cannot run, and where its model is used outside its range."""

from collections.abc import Iterator

import numpy as np

from qtwin_support.engine.jet import Batched, is_fixed_at
from qtwin_support.noise.spectra import Line
from qtwin_support.sensors.channels.noisy import analysis_frequency, shared_noise
from qtwin_support.sensors.declarations import Caution
from qtwin_support.sensors.nv.coefficients import largest_detuning
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.parts.detector import early_gate
from qtwin_support.sensors.nv.schemes.phase_variance import IN_PULSES, bath_loss
from qtwin_support.sensors.nv.schemes.readout import (
    laser_time,
)
from qtwin_support.sensors.nv.schemes.scheme import (
    OF_DRIVE,
    OF_POWER,
)
from qtwin_support.sensors.nv.schemes.timeline import (
    pulse_length,
    response,
    static_response,
    timeline,
    total_length,
)
from qtwin_support.sensors.nv.sequences import (
    DOUBLE_QUANTUM,
    RAMSEY,
    closes_with_pulse,
    has_two_tones,
    refocusing_pulses,
    steps_of,
)

# A bath that takes less of the coherence than this was probably meant as noise in the room.
_IDLE_BATH = 0.01
# A wander is slow if its density has fallen to this part by the rate of the shots.
_FALLEN = 0.01
# The channel that follows fast noise in each of these parameters through a shot.
_CHANNEL_FOR = {
    "bias_field": "`ambient`, divided by any flux_gain",
    "detuning_error": "`phase`",
    **dict.fromkeys(OF_DRIVE, "`amplitude`"),
    **dict.fromkeys(OF_POWER, "`laser`"),
}
# The light repolarises a centre in about this many excitations.
_REPOLARISING = 4


def faults(device: NVParts) -> Iterator[Caution]:
    yield Caution(
        device.is_cycled and not closes_with_pulse(device.pulses),
        "readout: phase-cycled reverses the closing pulse, but this sequence has none. Choose another",
    )
    if device.is_optical and not device.derives("settling_time"):
        yield Caution(
            device.number("settling_time") + device.readout_window > device.dead_time * (1 + 1e-12),
            "settling_time: leaves too little of the dead time for the readout window. Shorten it",
        )
    steps = steps_of(device.pulses)
    if any(step.kind == "microwave" and step.angle is None for step in steps):
        yield Caution(
            np.isinf(device.number("rabi")),
            "rabi: a drive of a given length needs a finite Rabi frequency. Set one",
        )
    if count := sum(step.pi_pulses for step in steps):
        yield Caution(
            count * pulse_length(device, np.pi) > device.tau * (1 + 1e-12),
            f"tau: is too short to hold {count:g} pi pulses. Lengthen it, or raise rabi",
        )


def cautions(device: NVParts) -> Iterator[Caution]:
    # Beside a bath that is given as noise, t2_star is by design what no echo undoes.
    if refocusing_pulses(device.pulses) and not device.has_t2 and "field" not in device.noise:
        yield Caution(
            np.isfinite(device.number("t2_star")),
            "no t2 is given, so this echo decays as fast as a Ramsey fringe, and the result is too "
            "gloomy. Give t2, the coherence time of a Hahn echo",
        )
    if device.reference == "gate":
        yield early_gate(device, laser_time(device))
    if device.is_optical:
        yield Caution(
            laser_time(device) + device.number("settling_time") > device.dead_time * (1 + 1e-12),
            "the dead time is too short to hold the readout window, so the sensitivity is flattered. "
            "Lengthen it",
        )
        if device.start != "steady":
            yield Caution(
                _excitations(device) < 1,
                "the laser pulse excites a centre less than once, and the model carries no polarisation "
                "from shot to shot, so the result is too gloomy. Set start: steady, raise the laser's "
                "power, or lengthen dead_time",
            )
        elif not device.derives("contrast"):
            yield Caution(
                _excitations(device) < 1,
                "the laser pulse excites a centre less than once, but contrast is taken as it was given, "
                "so the result is flattered. Raise the laser's power, or set contrast: model",
            )
    yield Caution(
        _largest_phase(device) >= 0.25 * (1 - 1e-6),
        "the phase is at or past the top of the fringe (a quarter turn), where the slope vanishes and "
        "the field is ambiguous. Shorten tau, or retune the carrier",
    )
    for name, noise in ({} if device.derives("time_step") else device.active_noise()).items():
        for part in noise.parts:
            yield Caution(
                device.time_step > part._longest_step(),
                f"time_step is too long to follow the jumps of the {name} noise. Shorten it",
            )


def bias_cautions(device: NVParts) -> Iterator[Caution]:
    if device.is_optical and device.start == "steady" and device.derives("contrast"):
        yield Caution(
            (_excitations(device) < _REPOLARISING) & (device.calibration == "ideal"),
            "the laser pulse is too weak to repolarise the spin, so relaxation lowers the whole count, "
            "and an ideal calibration reads that as a field. Set calibration: device, or raise the "
            "laser's power",
        )
    if device.calibration == "ideal" and device.pulses in (RAMSEY, DOUBLE_QUANTUM):
        wait = np.abs(response(timeline(device), 0.0)) * (2 if has_two_tones(device.pulses) else 1)
        yield Caution(
            sum(np.cos(2 * np.pi * x * device.hyperfine_scale * wait) for x in device.hyperfine_offsets())
            < 0,
            "the hyperfine beats have turned the fringe over, so an ideal calibration reads a field "
            "with the wrong sign. Move tau to an upright revival, or set calibration: device",
        )


def noise_cautions(device: NVParts) -> Iterator[Caution]:
    yield from _wander_cautions(device)
    for name, noise in device.noise.items():
        if name in IN_PULSES and not is_fixed_at(noise.scale, 0):
            yield Caution(
                np.any([np.isinf(part._bandwidth()).any() for part in noise.parts])
                & np.isinf(device.number("rabi")),
                f"instantaneous pulses feel {name} noise of every frequency, so the result depends on "
                "time_step. Give the noise a cutoff, or set a finite rabi",
            )
    if "field" in device.active_noise():
        yield Caution(
            bool(np.all(bath_loss(device) < _IDLE_BATH)),
            "noise.field is each centre's own bath, and takes under 1 % of the coherence. If it is noise "
            "in the room, which moves all centres together, call the channel `ambient`",
        )


def _excitations(device: NVParts) -> Batched:
    """How often one laser pulse excites a centre that stays in its ground state."""
    return device.pump_rate() * laser_time(device)


def _wander_cautions(device: NVParts) -> Iterator[Caution]:
    """A shot is taken to feel only the mean of a parameter over its period."""
    noise = shared_noise(device)
    for name in (name for name in noise if name in device.quantities()):
        rate, fast = 1 / (total_length(timeline(device)) + device.dead_time), np.False_
        for part in noise[name].parts:
            if isinstance(part, Line):
                fast = fast | (part.frequency > rate / 10)
            else:
                fast = fast | (part.density(rate) > _FALLEN * part.density(analysis_frequency(device)))
        remedy = f"Give it as {_CHANNEL_FOR[name]}" if name in _CHANNEL_FOR else "Give it a cutoff"
        yield Caution(
            fast,
            f"{name} noise is taken as a slow wander, but changes within a shot, so what the dead time would "
            f"fold down is left out. {remedy}",
        )
    yield Caution(
        "bias_field" in noise and bool(refocusing_pulses(device.pulses)),
        "bias_field noise is taken as steady during a shot, so the pi pulses cancel all of it, even near the "
        f"signal's frequency. Give it as {_CHANNEL_FOR['bias_field']}",
    )


def _largest_phase(device: NVParts) -> np.ndarray:
    """In turns, over the coalitions with and without the thermal shift."""
    intervals = timeline(device)
    static, signal = device, 0.0
    if not is_fixed_at(device.signal_frequency, 0):
        static = device.with_values({"field": 0.0})
        signal = device.hertz_per_tesla() * np.abs(
            device.sensed_field() * response(intervals, device.number("signal_frequency"))
        )
    if has_two_tones(device.pulses):
        return 2 * (
            device.hertz_per_tesla() * np.abs(static.sensed_field()) * static_response(intervals) + signal
        )
    return largest_detuning(static) * static_response(intervals) + signal
