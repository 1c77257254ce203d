"""Shared noise in NV budgets, against closed forms, and against shots driven by one long trace."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import qtwin_support as qtwin
from qtwin_support import InputError, PhysicsWarning
from qtwin_support.engine import solve
from qtwin_support.sensors.channels.floor import NoiseFloor
from qtwin_support.sensors.metrics import drift_responses, sensitivity
from qtwin_support.sensors.nv.constants import ELEMENTARY_CHARGE
from qtwin_support.sensors.nv.constants import GYROMAGNETIC_RATIO as GAMMA
from qtwin_support.sensors.nv.schemes.readout import readout_of

TAU, PERIOD, WINDOW, PHOTONS, CONTRAST = 2e-6, 100e-6, 300e-9, 1e11, 0.05
SLOPE = PHOTONS * CONTRAST * np.pi * GAMMA * TAU * np.exp(-TAU / 5e-6)
BENCH = {
    "field": 0, "leakage": 0, "t1": "inf", "temperature_offset": 0, "tau": TAU, "dead_time": PERIOD - TAU,
    "t2_star": 5e-6, "photons": PHOTONS, "contrast": CONTRAST,
}  # fmt: skip
ROOM = {"kind": "white", "asd": 1e-11}
FIVE = {
    "ambient": ROOM,
    "phase": {"kind": "ou", "rms": 3e-3, "corner": 2e5},
    "amplitude": {"kind": "ou", "rms": 1e-3, "corner": 1e4},
    "laser": {"kind": "ou", "rms": 1e-3, "corner": 1e3},
    "detector": {"kind": "white", "asd": 1e-12},
}


def bench(**settings):
    return qtwin.load("nv-paper", **{**BENCH, **settings})


def density(device, frequency=1.0):
    """Of the device's one shared channel."""
    (name,) = device.noise
    return NoiseFloor(device).densities(frequency)[f"{name}_noise"]


def ou(rms, corner):
    return {"kind": "ou", "rms": rms, "corner": corner}


@pytest.mark.parametrize(
    ("name", "spectrum", "added"),
    [
        ("ambient", ROOM, 1e-22 * PERIOD / (2 * TAU)),
        (
            "phase",
            ou(3e-3, 2e5),
            18e-6 * PERIOD * -np.expm1(-4e5 * np.pi * TAU) / (2 * np.pi * GAMMA * TAU) ** 2,
        ),
        ("laser", {"kind": "white", "psd": 1e-15}, PERIOD * 1e-15 / (8 * WINDOW) * (PHOTONS / SLOPE) ** 2),
        (
            "detector",
            {"kind": "white", "asd": "1 nA/sqrt(Hz)"},
            PERIOD * WINDOW / 2 * (1e-9 / ELEMENTARY_CHARGE / SLOPE) ** 2,
        ),
        (
            "detector",
            {"kind": "white", "asd": "1e9 counts/s/sqrt(Hz)"},
            PERIOD * WINDOW / 2 * (1e9 / SLOPE) ** 2,
        ),
        ("bias_field", {"kind": "white", "asd": 1e-9}, 1e-18 / 2),
        ("photons", {"kind": "white", "asd": 1e5}, (1e5 / 2 / SLOPE) ** 2 / 2),
    ],
)
@pytest.mark.filterwarnings("ignore:.* noise is taken as a slow wander")
def test_each_channel_adds_its_closed_form(name, spectrum, added):
    data = qtwin.budget(bench(noise={name: spectrum})).data
    quiet = data.sensitivity_without.sel(mechanism=f"{name}_noise")
    assert_allclose(data.sensitivity**2 - quiet**2, added, rtol=2e-3, atol=0)
    assert_allclose(data.shot_noise, data.sensitivity / np.sqrt(PERIOD), rtol=2e-3, atol=0)


def one_long_trace(steps, channel, rms, corner, rabi, t2_star, shots=20_000):
    """Bloch vectors, one for each shot, with no linearisation. A step is (axis or None, samples of 5 ns)."""
    step, count = 5e-9, sum(samples for _, samples in steps) + 40
    kept = np.exp(-2 * np.pi * corner * step)
    white = np.random.default_rng(3).standard_normal(shots * count)
    trace = rms * lfilter([np.sqrt(1 - kept**2)], [1, -kept], white).reshape(shots, count)

    def bright(noise, field):
        spin, k = np.zeros((3, len(noise))) + np.array([[0], [0], [1.0]]), 0
        for axis, samples in steps:
            for _ in range(samples):
                x = dict.fromkeys(("ambient", "phase", "amplitude"), 0 * noise[:, k]) | {channel: noise[:, k]}
                drive, angle = (axis is not None) * rabi * (1 + x["amplitude"]), (axis or 0) + x["phase"]
                turn = (
                    2
                    * np.pi
                    * step
                    * np.array([drive * np.cos(angle), drive * np.sin(angle), GAMMA * (field + x["ambient"])])
                )
                size = np.sqrt((turn**2).sum(axis=0)) + 1e-300
                across = np.cross(turn / size, spin, axis=0)
                spin = (
                    spin + np.sin(size) * across + (1 - np.cos(size)) * np.cross(turn / size, across, axis=0)
                )
                spin[:2] *= np.exp(-step / t2_star)
                k += 1
        return spin[2]

    slope = np.diff(bright(np.zeros((2, count)), np.array([-1e-9, 1e-9]))) / 2e-9
    return bright(trace, 0.0) / slope, count * step


@pytest.mark.parametrize(("channel", "rms"), [("ambient", 1e-7), ("phase", 0.01), ("amplitude", 1e-4)])
@pytest.mark.filterwarnings("ignore:tau plays no part")
def test_an_open_system_scatters_as_shots_that_follow_one_trace(channel, rms):
    # The last pulse is off the quadrature, so that the amplitude matters to first order.
    steps = [(np.pi / 2, 10), (None, 30), (0.3, 10)]
    estimates, period = one_long_trace(steps, channel, rms, corner=5e5, rabi=5e6, t2_star=4e-7)
    sequence = [{"microwave": "pi/2", "phase": "y"}, {"wait": "150 ns"}, {"microwave": "pi/2", "phase": 0.3}]
    device = bench(
        sequence=sequence, rabi=5e6, t2_star=4e-7, dead_time=2e-7, photons=1e18, noise={channel: ou(rms, 5e5)}
    )
    power = 2 * period * np.abs(np.fft.rfft(estimates - estimates.mean())[1:]) ** 2 / len(estimates)
    predicted = density(device, np.fft.rfftfreq(len(estimates), period)[1:].reshape(40, -1).mean(axis=1))
    ratios = (power.reshape(40, -1).mean(axis=1) / predicted).reshape(2, -1).mean(axis=1)
    # Each half of the band has 5,000 bins, and so a standard error of 1.4 %.
    assert_allclose(ratios, 1, rtol=0.05)
    assert_allclose(qtwin.budget(device).data.shot_noise, estimates.std(), rtol=0.03, atol=0)


@pytest.mark.filterwarnings("ignore::qtwin_support.PhysicsWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"sequence": "echo", "rabi": 1e7},
        {"sequence": "xy8-1", "rabi": 2e7, "pulse_shape": "hann", "hyperfine": "14N"},
        {"sequence": "double-quantum", "rabi": 1e7, "bias_field": 3e-3, "readout": "optical", "flux_gain": 5},
        {"rabi": 5e6, "readout": "phase-cycled", "pulse_shape": "gaussian", "detuning_error": 5e4},
    ],
    ids=["echo", "xy8", "double-quantum", "cycled"],
)
def test_the_response_is_that_of_a_solve_with_a_signal(settings):
    f, device = np.array([1e5, 4e5, 2.1e6]), bench(signal_frequency=3e5, **settings)
    slopes = np.abs(device.with_values({"signal_frequency": np.append(3e5, f)}).read().slope)
    # The second shot of a pair meets the signal a period later.
    delay = np.abs(np.cos(np.pi * f * device.read().duration)) if device.is_cycled else 1
    assert_allclose(NoiseFloor(device).response(f), delay * slopes[1:] / slopes[0], rtol=0.01)


def test_white_phase_noise_on_pi_pulses_has_its_closed_form():
    noise = {"phase": {"kind": "white", "psd": 1e-14, "cutoff": 2e8}}
    with pytest.warns(PhysicsWarning, match="t2"):
        data = qtwin.budget(bench(sequence="cpmg-4", signal_frequency="matched", noise=noise)).data
    added = data.sensitivity**2 - data.sensitivity_without.sel(mechanism="phase_noise") ** 2
    assert_allclose(added, PERIOD * 18 * 1e-14 * 2e8 / (4 * GAMMA * TAU) ** 2, rtol=0.01, atol=0)


def test_perfect_pulses_stay_deaf_to_fast_noise():
    noise = {"phase": {"kind": "white", "psd": 1e-14}}
    data = qtwin.budget(bench(rabi=2e7, bias_field=0.01, noise=noise)).data
    assert_allclose(data.sensitivity_without.sel(mechanism="pulses"), data.sensitivity, rtol=0.02, atol=0)
    with pytest.warns(PhysicsWarning, match="every frequency"):
        assert np.isfinite(qtwin.budget(bench(noise=noise)).data.sensitivity)


@pytest.mark.parametrize("name", ["laser", "laser_power"])
def test_slow_laser_noise_moves_the_optical_count_as_its_power_does(name):
    device = qtwin.load("nv-lab", nv_minus_fraction=1, leakage=0, noise={name: ou(1e-9, 1e-3)})

    def count(power):
        readout = readout_of(changed := device.with_values({"laser_power": power}))
        return readout.dark + readout.swing * changed.read().signal, readout.swing

    (low, _), (_, swing), (high, _) = (count(device.laser_power * x) for x in (0.999, 1, 1.001))
    gain = (high - low) / 0.002 / swing / device.read().slope / (1 if name == "laser" else device.laser_power)
    assert_allclose(density(device, 1e-3), gain**2 * 1e-18 / (np.pi * 1e-3), rtol=1e-3, atol=0)


def test_references_reject_the_laser():
    slow, white = {"laser": ou(1e-3, 1e-3)}, {"laser": {"kind": "white", "psd": 1e-15}}
    for noise in (slow, white):
        plain = density(bench(noise=noise))
        assert_allclose(density(bench(noise=noise, reference="beam", rejection="30 dB")), plain / 1e3)
    assert_allclose(density(bench(noise=white, reference="gate")), 2 * plain)
    # The gate ends 1 us before the next shot, so the two windows lie this far apart.
    delay, k = PERIOD - TAU - 1e-6 - WINDOW, np.arange(-200_000, 200_001)
    f = 1 + k / PERIOD
    passed = (2 * np.sin(np.pi * f * delay) * np.sinc(f * WINDOW) * PHOTONS / 2 / SLOPE) ** 2
    expected = np.sum(passed * 2e-6 * 1e3 / np.pi / (1e6 + f**2))
    assert_allclose(density(bench(noise={"laser": ou(1e-3, 1e3)}, reference="gate")), expected, rtol=1e-3)


def test_phase_cycling_folds_laser_noise_from_the_odd_harmonics():
    f = 1 + np.arange(-200_000, 200_001) / (2 * PERIOD)
    passed = (np.sin(np.pi * f * PERIOD) * np.sinc(f * WINDOW) * PHOTONS / 2 / SLOPE) ** 2
    found = density(bench(noise={"laser": ou(1e-2, 1.0)}, readout="phase-cycled"))
    assert_allclose(found, np.sum(passed * 2e-4 / np.pi / (1 + f**2)), rtol=1e-3, atol=0)


@pytest.mark.parametrize("name", ["temperature_offset", "temperature"])
def test_switching_the_thermal_shift_off_leaves_its_noise(name):
    result = qtwin.budget(bench(temperature_offset=0.01, noise={name: ou("10 mK", 0.1)}))
    assert_allclose(
        result.data.sensitivity_without.sel(mechanism="thermal"), result.data.sensitivity, rtol=1e-3
    )
    assert_allclose(result.data.sensitivity, np.sqrt(1e-4 / (np.pi * 0.1) / 101) * 79.1e3 / GAMMA, rtol=0.01)
    assert result.limiters().sensitivity == f"{name}_noise"


def test_a_line_is_folded_and_counts_in_one_shot_only():
    device = bench(noise={"ambient": {"kind": "line", "rms": "1 uT", "frequency": "10.05 kHz"}})
    ((source, frequency, rms),) = NoiseFloor(device).lines()
    assert source == "ambient_noise"
    assert_allclose([frequency, rms], [50, 1e-6 * np.sinc(10050 * TAU)], rtol=1e-9)
    with pytest.warns(PhysicsWarning, match="no density"):
        data = qtwin.budget(bench(noise={"ambient": {"kind": "line", "rms": "50 nT", "frequency": 50}})).data
    assert_allclose([data.sensitivity, data.shot_noise], [sensitivity(bench()), 50e-9], rtol=1e-3, atol=0)


def test_weak_channels_cost_no_solve_and_draw_no_traces(monkeypatch):
    def solves(noise):
        calls, propagate = [], solve._propagate
        with monkeypatch.context() as patch:
            patch.setattr(solve, "_propagate", lambda *given: calls.append(1) or propagate(*given))
            assert "sensitivity_error" not in qtwin.budget(bench(noise=noise)).data
        return len(calls)

    assert solves(FIVE) == solves({})


def test_strong_noise_also_lowers_the_fringe():
    with pytest.warns(PhysicsWarning, match="0.3 rad"):
        data = qtwin.budget(bench(photons=1e-3, noise={"phase": ou(0.5, 2e5)}, realisations=4096)).data
    lowered = np.exp(0.25 * -np.expm1(-4e5 * np.pi * TAU))
    ratio = data.sensitivity / data.sensitivity_without.sel(mechanism="phase_noise")
    assert_allclose(ratio, lowered, rtol=0.03)


def test_a_bath_does_not_change_what_the_room_adds():
    both = {"ambient": ROOM, "field": ou(1e-6, 1e4)}
    floor = NoiseFloor(bench(noise=both, realisations=64))
    assert_allclose(floor.densities(1.0)["ambient_noise"], 1e-22 * PERIOD / TAU, rtol=1e-9)


def test_drifts_see_the_shared_noise():
    drift = {"tau": "1 %", "t2_star": "2 %", "laser_power": "1 %", "temperature_offset": "10 mK"}
    device = qtwin.load("nv-lab", photons=1e8, noise=FIVE, drift=drift)
    device = NoiseFloor(device).device
    for (name, size), found in zip(device.drift.items(), drift_responses(device, 0), strict=True):
        step = size.rms(device.get(name)) * np.array([-0.1, 0.1])
        low, high = sensitivity(device.with_values({name: device.get(name) + step}))
        assert_allclose(found, 5 * np.log(high / low), rtol=5e-3, atol=1e-8, err_msg=name)


def test_a_cell_of_a_sweep_is_the_device_alone():
    sweep = {"tau": [1e-6, 2e-6], "noise.laser.corner": [10.0, 1e3], "analysis_frequency": [1.0, 30.0]}
    swept = qtwin.budget(bench(noise=FIVE), sweep=sweep).data[dict.fromkeys(sweep, 1)]
    alone = qtwin.budget(bench(noise=FIVE, analysis_frequency=30)).data
    for name in ("sensitivity_share", "shot_noise", "robustness"):
        assert_allclose(swept[name], alone[name], rtol=1e-3, atol=1e-6 * float(abs(alone[name]).max()))


def test_a_design_lengthens_tau_against_the_room():
    def best(noise):
        return qtwin.design(
            bench(noise=noise, drift={}), vary={"tau": ("1 us", "40 us")}, minimise="sensitivity"
        )

    taus = np.linspace(1e-6, 40e-6, 4000)
    slopes = PHOTONS * CONTRAST * np.pi * GAMMA * taus * np.exp(-taus / 5e-6)
    squared = (taus + PERIOD - TAU) * (PHOTONS / 2 / slopes**2 + 1e-22 / (2 * taus))
    assert_allclose(best({"ambient": ROOM}).settings["tau"], taus[squared.argmin()], rtol=0.01)
    assert taus[squared.argmin()] > 2 * best({}).settings["tau"]


def test_a_measured_line_feels_the_laser_at_the_modulation_frequency():
    noise = {"laser": {"kind": "1/f", "asd": 1e-5, "low": 1e-3}}
    device = qtwin.load(
        "nv-cw", reference="none", rejection="inf", modulation_frequency=1e4, time_constant=0, noise=noise
    )
    slope = 3 * np.sqrt(3) / 4 * device.dip * GAMMA * device.field_gain() / device.linewidth
    assert_allclose(density(device), 1e-14 * ((1 - 0.75 * device.dip) / slope) ** 2, rtol=1e-3, atol=0)


def test_a_solved_line_passes_slow_noise_whole_and_fast_noise_not():
    device = bench(sequence="cw", rabi=2e5, laser_power=2e-5, noise={"ambient": ROOM})
    assert_allclose(density(device), 1e-22, rtol=1e-6)
    assert NoiseFloor(device).response(3e6) < 0.1
    filtered = NoiseFloor(qtwin.load(device, time_constant=0.01)).response(100 / (2 * np.pi))
    assert_allclose(filtered, np.sqrt(0.5), rtol=1e-3)
    # A phase x at the frequency f is a detuning of f x.
    phase = density(
        qtwin.load(device, noise={"ambient": "none", "phase": {"kind": "white", "asd": 1e-3}}), 20.0
    )
    assert_allclose(phase, (20e-3 / GAMMA) ** 2, rtol=1e-3, atol=0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"noise": {"field": ROOM}, "realisations": 8}, "ambient"),
        ({"noise": {"ambient": ROOM}, "analysis_frequency": 6e3}, "alias"),
        ({"noise": {"laser": ou(1e-3, 1.0)}, "reference": "beam"}, "rejection"),
        ({"noise": {"detector": {"kind": "power", "asd": 1e-15, "low": 1, "exponent": -1}}}, "diverges"),
    ],
)
def test_a_doubtful_noise_is_announced(settings, message):
    with pytest.warns(PhysicsWarning, match=message):
        qtwin.budget(bench(**settings))


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({"ambient": {"kind": "white", "asd": "1 V/sqrt(Hz)"}}, "ambient: asd"),
        ({"ambiant": ROOM}, "ambient"),
        ({"ambient": {"kind": "line", "rms": "1 nT"}}, "frequency"),
        ({"settling_time": ou(1e-9, 1.0)}, "cannot wander"),
    ],
)
def test_a_wrong_noise_is_refused(noise, message):
    with pytest.raises(InputError, match=message):
        qtwin.budget(bench(noise=noise))


def test_a_checkpoint_that_left_the_scatter_out_is_computed_again(tmp_path):
    device = bench(noise={"phase": FIVE["phase"]})
    expected = qtwin.budget(device, checkpoint=tmp_path).data.sensitivity
    (piece,) = tmp_path.glob("*.npz")
    with np.load(piece) as stored:
        np.savez(tmp_path / "0-0.npz", **{**stored, "sensitivity": np.zeros(())})
    piece.unlink()
    assert qtwin.budget(device, checkpoint=tmp_path).data.sensitivity == expected


@pytest.mark.parametrize(
    ("name", "nominal"), [("laser_power", 0.39), ("photocurrent", 6.4e-3), ("laser", 1.0)]
)
def test_an_unmodulated_lock_in_reads_a_wander_of_the_level_as_a_field(name, nominal):
    noise = {name: {"kind": "white", "asd": 1e-6 * nominal}}
    device = qtwin.load("nv-cw", reference="none", modulation_frequency=0, time_constant=0, noise=noise)
    # On its steepest flank a Lorentzian has 3/4 of its dip, and a slope of 3 sqrt(3) dip / (4 width).
    slope = 3 * np.sqrt(3) / 4 * 0.03 / 0.48e6 * GAMMA
    assert_allclose(np.sqrt(density(device)), 1e-6 * (1 - 0.75 * 0.03) / slope, rtol=1e-6)


def test_a_reference_beam_rejects_a_wander_of_the_power_of_a_solved_line():
    line = {"sequence": "cw", "rabi": 4e5, "field": 1e-6, "reference": "beam", "rejection": "20 dB"}
    power = qtwin.load("nv-lab", **line, noise={"laser_power": ou(1e-6, 10)})
    bare = qtwin.load("nv-lab", **line | {"rejection": 1}, noise={"laser": ou(1e-3, 10)})
    assert_allclose(density(power), density(bare) / 100, rtol=1e-9)


def test_a_lock_in_shows_the_line_that_passes_its_filter():
    def tone(name, rms, **settings):
        noise = {name: {"kind": "line", "rms": rms, "frequency": 50}}
        (found,) = NoiseFloor(qtwin.load("nv-cw", reference="none", noise=noise, **settings)).lines()
        return found.frequency, found.rms

    passed = 1 / np.hypot(1, 2 * np.pi * 50 * np.array([3e-4, 1.0]))
    assert_allclose(tone("bias_field", 1e-9), (50, 1e-9 * passed[0]), rtol=1e-6)
    assert tone("laser", 1e-3)[0] == 9950
    # Off the line's centre the laser scales the reading itself, and a slow filter removes the image.
    off = tone("laser", 1e-3, field=5e-7, time_constant=1.0, modulation_frequency=4e4)
    assert_allclose(off, (50, 1e-3 * 5e-7 * passed[1]), rtol=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"noise": {"bias_field": ROOM}}, "changes within a shot.*`ambient`"),
        ({"noise": {"laser_power": {"kind": "line", "rms": 1e-6, "frequency": 1e4}}}, "`laser`"),
        ({"noise": {"temperature_offset": ou(1e-3, 1e5)}}, "changes within a shot.*cutoff"),
        (
            {
                "noise": {"bias_field": ou(1e-9, 10)},
                "sequence": "echo",
                "signal_frequency": "matched",
                "t2": 1,
            },
            "the pi pulses cancel",
        ),
    ],
)
def test_a_wander_that_is_not_slow_is_announced(settings, message):
    cautions = NoiseFloor(bench(**settings)).cautions()
    (found,) = (caution.message for caution in cautions if caution.applies)
    assert re.search(message, found)


@pytest.mark.parametrize(("name", "hertz"), [("bias_field", GAMMA), ("temperature_offset", 79.1e3)])
@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_a_wander_that_leaves_the_linear_range_is_announced(name, hertz, factor):
    def doubts(device, shift):
        floor = NoiseFloor(qtwin.load(device, noise={name: ou(factor * shift / hertz, 1.0)}))
        return sum(bool(x.applies) for x in floor.cautions() if "only a guide" in x.message)

    assert doubts(bench(), 0.3 / (2 * np.pi * TAU)) == doubts("nv-cw", 48e3) == (factor > 1)


def test_a_shot_of_no_length_is_refused():
    with pytest.raises(InputError, match="dead_time: shared noise"):
        qtwin.signal(bench(dead_time=0, noise={"bias_field": ou(1e-9, 1.0)}), sweep={"tau": [0, TAU]})


@pytest.mark.parametrize("channel, asd", [("detector", "{} pA/sqrt(Hz)"), ("ambient", "{} pT/sqrt(Hz)")])
def test_a_white_noise_can_be_swept_under_steady_light(channel, asd):
    sizes = [asd.format(x) for x in (1, 200)]
    each = [qtwin.load("nv-cw", noise={channel: {"kind": "white", "asd": x}}) for x in sizes]
    swept = qtwin.signal(each[0], sweep={f"noise.{channel}.asd": sizes}).data.sensitivity
    assert_allclose(swept, [qtwin.signal(x).data.sensitivity for x in each], rtol=1e-9, atol=0)
