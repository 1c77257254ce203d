"""Designs against closed forms and against grids of budgets."""

import math
import threading
from typing import Annotated, ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qtwin_support as qtwin
from qtwin_support.sensors.declarations import Caution, Mechanism, Reading
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.metrics import metric_units
from qtwin_support.studies.design.landscape import Landscape
from qtwin_support.studies.design.ranges import read_ranges
from qtwin_support.studies.design.search import in_lockstep
from qtwin_support.units import Quantity

TAU = {"tau": "0.1us:4us"}


class Thermometer(Device):
    """Its sensitivity is exp(wait x decay)/sqrt(wait x photons)/cos(tilt), and its bias heating - cooling."""

    sensor: ClassVar[str] = "thermometer"
    sensed: ClassVar[str] = "reading"
    known_mechanisms: ClassVar = (
        Mechanism("cooling", "Cooling", "blue", {"cooling": 0.0}),
        Mechanism("decay", "Decay", "grey", {"decay": 0.0}),
        Mechanism("heating", "Heating", "red", {"heating": 0.0, "ripple": 0.0}),
    )
    reading: Annotated[float, Quantity("K")] = 0.0
    wait: Annotated[float, Quantity("s", low=0)] = 1.0
    decay: Annotated[float, Quantity("1/s", low=0)] = 0.25
    photons: Annotated[float, Quantity(positive=True)] = 100.0
    heating: Annotated[float, Quantity("K/s", low=0)] = 0.0
    cooling: Annotated[float, Quantity("K", low=0)] = 0.0
    offset: Annotated[float, Quantity("K", difference=True)] = 0.0
    ripple: Annotated[float, Quantity("K", low=0)] = 0.0
    tilt: Annotated[float, Quantity("rad")] = 0.0

    def read(self):
        bump = self.ripple * np.exp(-(((self.offset - 0.37) / 0.02) ** 2))
        shift = self.heating * self.wait - self.cooling + bump
        # A jet cannot pass through np.tan.
        noise = np.exp(2 * self.wait * self.decay) / self.photons * (1 + np.tan(self.tilt) ** 2)
        return Reading(self.wait * (self.reading + shift), self.wait, noise, self.wait)

    def at_calibration(self):
        return self

    def error_scale(self):
        return 2.0

    def faults(self):
        yield Caution(self.wait * self.photons > 1e4, "wait: saturates the detector")


WAIT = {"wait": "0s:10s"}


def test_a_free_optimum_and_a_binding_requirement():
    device = Thermometer(heating=0.1)
    free = qtwin.design(device, vary=WAIT)
    assert_allclose(free.settings["wait"], 2, rtol=1e-4)
    assert_allclose(free.metrics["sensitivity"], math.sqrt(math.e / 200), rtol=1e-9)
    for text, wait in (("bias<=50mK", 0.5), ("bias >= 0.3 K", 3)):
        held = qtwin.design(device, vary=WAIT, require=[text, "nrmse<=10"], minimise="sensitivity")
        assert_allclose(held.settings["wait"], wait, rtol=1e-5)
        assert (held.feasible, len(held.binding), held.cancellation, free.binding) == (True, 1, (), [])


def test_without_a_metric_to_minimise_the_margins_are_equal():
    found = qtwin.design(
        Thermometer(heating=0.1, decay=0), vary=WAIT, require={"bias": 1, "sensitivity": 0.8}
    )
    assert_allclose(found.settings["wait"], 0.8 ** (-2 / 3), rtol=1e-6)


def test_robustness_is_traded_through_its_drift():
    device = qtwin.load(Thermometer(), drift={"decay": "10 %"})
    found = qtwin.design(device, vary=WAIT, require="robustness<=1.0002", minimise="sensitivity")
    assert_allclose(found.settings["wait"], math.sqrt(1.0002**2 - 1) / 0.025, rtol=1e-5)
    missed = qtwin.design(device, vary={"wait": (1, 2)}, require="robustness<=1.0002")
    assert (missed.obstacles, missed.binding) == ({"robustness": "decay"}, ["wait >= 1 s"])


def test_an_impossible_specification_gives_the_closest_design_and_its_obstacles():
    found = qtwin.design(Thermometer(heating=0.1), vary=WAIT, require={"bias": 0.01, "sensitivity": 0.1})
    assert (found.feasible, found.obstacles) == (False, {"bias": "heating", "sensitivity": "decay"})
    assert_allclose(found.metrics["bias"] / 0.01, found.metrics["sensitivity"] / 0.1, rtol=1e-6)
    both = qtwin.design(Thermometer(heating=0.1), vary=WAIT, require=["bias<=0.1K", "bias>=0.4K"])
    assert not both.feasible and "contradict" in both.notes[0]
    assert_allclose(both.metrics["bias"], 0.2, rtol=1e-6)
    ideal = qtwin.design(Thermometer(decay=0), vary=WAIT, require={"rmse": 1e-3})
    assert ideal.obstacles == {"rmse": "shot_noise"}


def test_a_narrow_cancellation_is_found_and_flagged_with_its_bias_under_drift():
    drifts = {"drift": {"heating": "10 %", "cooling": "20 mK"}, "drift_correlation": {"heating+cooling": 0.5}}
    device = qtwin.load(Thermometer(heating=0.1, cooling=0.31), **drifts)
    found = qtwin.design(device, vary=WAIT, require="bias<=1uK", minimise="sensitivity")
    assert (found.feasible, found.cancellation) == (True, ("cooling", "heating"))
    assert_allclose(
        found.metrics["bias_under_drift"], math.sqrt(0.031**2 + 0.02**2 - 0.031 * 0.02), rtol=1e-4
    )
    assert qtwin.design(device, vary=WAIT, require="bias<=1K", minimise="sensitivity").cancellation == ()


def test_a_faded_fringe_is_no_cancellation():
    device = qtwin.load("nv-paper", leakage=0)
    found = qtwin.design(device, vary=TAU, require="bias<=60nT", minimise="sensitivity")
    assert (found.binding, found.cancellation) == (["bias <= 60 nT"], ())


def test_fields_without_a_tangent_without_effect_and_all_but_flat():
    vary = WAIT | {"tilt": "-1rad:0.7rad", "cooling": "0K:1K", "photons": (100, 100.0001)}
    found = qtwin.design(Thermometer(cooling=0.25, tilt=0.5), vary=vary)
    assert_allclose(found.settings["tilt"], 0, atol=1e-4)
    assert (found.settings["cooling"], found.settings["photons"]) == (0.25, 100.0001)
    assert "has no effect" in repr(found)


def test_impossible_settings_are_left_out():
    found = qtwin.design(Thermometer(photons=8e3), vary=WAIT)
    assert 1.248 < found.settings["wait"] <= 1.25 and found.binding == ["edge: wait: saturates the detector"]
    clear = qtwin.design(Thermometer(photons=2e3), vary=WAIT)
    assert not clear.binding and "left out, where wait: saturates" in clear.notes[0]
    with pytest.raises(qtwin.InputError, match="throughout these ranges"):
        qtwin.design(Thermometer(), vary={"wait": "200s:300s"})


def test_a_front_lies_on_its_closed_form():
    found = qtwin.design(
        Thermometer(heating=0.1), vary=WAIT, require={"sensitivity": 0.5}, pareto="bias", points=6
    )
    front = found.front.data
    wait = front.bias.values / 0.1
    assert len(wait) == 6 and (np.diff(wait) < 0).all() and front.sensitivity.max() <= 0.5
    assert_allclose(front.sensitivity, np.exp(wait / 4) / np.sqrt(100 * wait), rtol=1e-12)
    assert_allclose([wait[0], front.sensitivity[-1]], [2, 0.5], rtol=1e-3)
    assert "no trade-off" in repr(qtwin.design(Thermometer(), vary={"photons": (1, 50)}, pareto="shot_noise"))


@pytest.mark.parametrize(
    ("loosest", "span"),
    [({"decay": "0/s:9/s"}, (0, 2 / math.e)), ({"photons": "1:900"}, (12.5 * math.e, 900))],
)
def test_a_tolerance_lets_the_other_fields_follow(loosest, span):
    found = qtwin.design(Thermometer(), vary=WAIT, require={"sensitivity": 0.2}, loosest=loosest)
    assert_allclose(found.tolerance, span, rtol=1e-5)
    assert found.feasible and found.binding == ["sensitivity <= 200 mK/√Hz"]


def test_every_tighter_value_must_work():
    asked = {"require": "bias<=0.1K", "loosest": {"offset": "0K:1K"}}
    found = qtwin.design(Thermometer(ripple=0.2), **asked)
    assert_allclose(found.tolerance, (0, 0.37 - 0.02 * math.sqrt(math.log(2))), rtol=1e-5)
    lucky = qtwin.design(Thermometer(heating=0.5), require="bias<=0.1K", loosest={"cooling": "0K:0.5K"})
    assert (lucky.feasible, lucky.tolerance, lucky.obstacles) == (False, None, {"bias": "heating"})
    whole = qtwin.design(Thermometer(ripple=0.05), vary=WAIT, minimise="sensitivity", **asked)
    assert_allclose([*whole.tolerance, whole.settings["wait"]], [0, 1, 2], rtol=1e-4)


def test_a_tolerance_about_zero_holds_on_both_sides():
    found = qtwin.design("nv-paper", require="bias<=80nT", loosest={"temperature_offset": "-1K:1K"})
    low, high = found.tolerance
    bias = qtwin.budget("nv-paper", sweep={"temperature_offset": np.linspace(low, high, 50)}).data.bias
    assert_allclose([low, abs(bias).max()], [-high, 80e-9], rtol=1e-5, atol=0)
    assert found.settings == {"temperature_offset": low}


@pytest.mark.parametrize(
    ("minimise", "limits"),
    [("sensitivity", {"bias": 5e-9}), ("robustness", {"rmse": 6e-8, "sensitivity": 3e-11})],
)
def test_no_cell_of_a_grid_beats_the_design(minimise, limits):
    vary = TAU | {"leakage": "-70dB:-40dB"}
    found = qtwin.design("nv-paper", vary=vary, require=limits, minimise=minimise)
    grid = qtwin.budget("nv-paper", sweep={name: f"{ends}:90:log" for name, ends in vary.items()}).data
    allowed = np.all([abs(grid[name]) <= limit for name, limit in limits.items()], axis=0)
    built = qtwin.budget(qtwin.load("nv-paper", **found.settings)).data
    assert all(abs(built[name]) <= limit for name, limit in limits.items())
    assert found.metrics[minimise] == built[minimise] <= grid[minimise].values[allowed].min()


def test_a_limit_that_runs_alongside_the_minimised_metric():
    vary = TAU | {"temperature_offset": "-0.3K:0.5K"}
    found = qtwin.design("nv-paper", vary=vary, require="bias>=445nT", minimise="rmse")
    # The RMSE cannot be under the bias, and waits with 20 nT of shot noise reach this bias.
    assert found.feasible and 445e-9 < found.metrics["rmse"] < math.hypot(445e-9, 20e-9)


@pytest.mark.parametrize("calibration", ["ideal", "device"])
def test_the_landscape_holds_the_budget_and_its_slopes(calibration):
    vary = TAU | {"leakage": "1e-6:1e-4", "temperature_offset": "0K:0.3K", "drift.t1": "1%:50%"}
    landscape = Landscape(*read_ranges(qtwin.load("nv-paper", calibration=calibration), vary, "vary"))
    names, point = list(metric_units(landscape.device)), np.full((1, 4), 0.6)
    found, built = landscape.measure(point, names, True), qtwin.budget(landscape.device_at(point[0])).data
    up, down = (landscape.measure(point + step * np.eye(4), names).values for step in (1e-4, -1e-4))
    for name in names:
        slopes = (up[name] - down[name])[:, 0] / 2e-4
        assert_allclose(found.gradients[name][0, 0], slopes, rtol=1e-5, atol=1e-7 * abs(slopes).max())
        if name in built:
            assert_allclose(found.values[name] + (name == "robustness"), built[name], rtol=1e-10, atol=0)


def test_a_calibration_does_not_follow_a_drift():
    device = qtwin.load("nv-paper", calibration="device", temperature_offset=0, drift={})
    found = qtwin.design(qtwin.load(device, drift={"leakage": 1e-8, "field": "1 nT"}), vary=TAU)
    now, later = (qtwin.load(found.device, leakage=x).read() for x in (1e-5, 1e-5 + 1e-8))
    assert_allclose(found.metrics["bias_under_drift"], (now.signal - later.signal) / now.slope, rtol=1e-3)


def test_a_noisy_device():
    noise = {"field": {"kind": "ou", "rms": "4 uT", "corner": "50 kHz"}}
    device = qtwin.load("nv-paper", noise=noise, realisations=32, drift={})
    found = qtwin.design(device, vary={"tau": "0.2us:2us"})
    grid = qtwin.signal(device, sweep={"tau": "0.4us:1.2us:17"}).data
    assert_allclose(found.metrics["sensitivity"], grid.sensitivity.min(), rtol=0.01, atol=0)
    loud = qtwin.design(device, require="sensitivity<=30pT/sqrt(Hz)", loosest={"noise.field.scale": "0:3"})
    assert 29.9e-12 < loud.metrics["sensitivity"] <= 30e-12 and "another seed" in loud.notes[0]


def test_lockstep_batches_the_questions_and_leaves_no_thread_behind():
    rounds, before = [], set(threading.enumerate())

    def answer(questions):
        rounds.append(questions)
        return [1 / question for question in questions]

    with pytest.raises(ZeroDivisionError):
        in_lockstep([lambda ask: ask(ask(2) - 0.5), lambda ask: ask(3), lambda ask: ask(ask(4))], answer)
    assert rounds == [[2, 3, 4], [0, 0.25]]
    for thread in set(threading.enumerate()) - before:
        thread.join(5)
        assert not thread.is_alive()


def test_a_ratio_is_shown_in_the_unit_of_its_range():
    found = qtwin.design("nv-ensemble", vary={"nitrogen": "0.5ppm:2ppm", "collection": "1%:20%"})
    assert f"{found.settings['nitrogen'] * 1e6:.5g} ppm" in str(found)
    assert "0.5 ppm to 2 ppm" in str(found)
    assert "collection <= 20 %" in found.binding
    assert found.to_dict()["units"]["nitrogen"] == found.to_dict()["units"]["collection"] != "ppm"


def test_the_front_of_a_sensor_of_angles_is_in_degrees():
    class Tiltmeter(qtwin.Sensor):
        tilt = qtwin.Parameter("0 rad")
        wait = qtwin.Parameter("1 s", low=0)
        creep = qtwin.Parameter("0.1 rad/s", low=0)
        sensed = "tilt"
        mechanisms: ClassVar = {"creep": {"creep": 0}}

        def shot(self):
            counts = 100 + 10 * self.wait * (self.tilt + self.creep * self.wait)
            return qtwin.Shot.poisson(counts, duration=self.wait)

    assert "bias (deg)" in str(qtwin.design(Tiltmeter(), vary={"wait": "1s:2s"}, pareto="bias", points=3))
