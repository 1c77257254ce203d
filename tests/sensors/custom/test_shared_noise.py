"""Shared noise in a user's own sensor: the Dick limit, and names that the user had first."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qtwin_support as qtwin
from qtwin_support import InputError, Parameter, PhysicsWarning, Sensor, Shot

CLOCK = runpy.run_path(str(Path(__file__).parents[3] / "examples/optical_clock.py"))["OpticalClock"]
WHITE = {"kind": "white", "asd": 3.0}


class Meter(Sensor):
    x = Parameter("0 m/s^2")
    offset = Parameter("0 K", difference=True)
    sensed = "x"

    def weighting(self):
        return {"ambient": ([0, 0.01, 0.02], [0, 1, 0])}

    def shot(self):
        return Shot(2 * self.x + self.offset, variance=1e-30, duration=0.1, weighting=self.weighting())


@pytest.mark.filterwarnings("ignore:noise.ambient is not given below 100 mHz")
def test_the_clock_has_the_dick_limit_of_flicker_noise():
    flicker = {"kind": "1/f", "asd": 1e-16, "low": 0.1}
    data = qtwin.budget(CLOCK(noise={"ambient": flicker}, analysis_frequency=1e-4)).data
    added = data.sensitivity**2 - data.sensitivity_without.sel(mechanism="ambient_noise") ** 2
    # Half of the time is dark, so the odd harmonics pass, each with (2 / pi k)^2: 7 zeta(3) / 8 in all.
    assert_allclose(added, 1e-32 * 4 / np.pi**2 * 7 / 8 * 1.2020569032, rtol=1e-3, atol=0)


@pytest.mark.parametrize("name", ["ambient", "x"])
def test_a_triangle_folds_white_noise_by_parseval(name, tmp_path):
    result = qtwin.budget(Meter(noise={name: {"kind": "white", "psd": "9 m^2/s^4/Hz"}}))
    assert_allclose(result.data.sensitivity**2, 9 / 2 * 0.1 * 2 / (3 * 0.01), rtol=1e-9)
    result.save(tmp_path / "meter.nc")
    saved = qtwin.load_result(tmp_path / "meter.nc")
    assert (
        qtwin.load(saved.device, sensor=Meter) == result.device == pickle.loads(pickle.dumps(result.device))
    )
    assert saved.limiters().sensitivity == f"{name}_noise"
    result.save_report(tmp_path / "meter.html")


def test_a_parameter_wanders_through_its_tangent():
    data = qtwin.budget(
        Meter(noise={"offset": {"kind": "ou", "rms": "1 degC", "corner": 1e-3}}, analysis_frequency=1e-3)
    ).data
    assert_allclose(data.sensitivity**2, 0.25 / (2 * np.pi * 1e-3), rtol=1e-6)
    assert_allclose(data.shot_noise, 0.5, rtol=1e-3)


def test_fast_noise_without_a_weighting_is_announced():
    class Plain(Meter):
        def weighting(self):
            return {}

    with pytest.warns(PhysicsWarning, match="weighting"):
        assert_allclose(qtwin.budget(Plain(noise={"ambient": WHITE})).data.sensitivity, 3 / np.sqrt(2))


@pytest.mark.parametrize(
    ("weighting", "message"),
    [
        ({"ambient": ([0, 1], [1, 1])}, "longer than"),
        ({"ambient": ([0, 0.02, 0.01], [1, 1, 1])}, "must not fall"),
        ({"ambient": ([0, 0.01], [1, -1])}, "no area"),
        ({"ambient": ([0, 0.01], [1])}, "as many"),
        ({"ambient": 0.01}, "times"),
        ({"y": ([0, 0.01], [1, 1])}, "'y'"),
    ],
)
def test_a_wrong_weighting_is_refused(weighting, message):
    class Wrong(Meter):
        def weighting(self):
            return weighting

    with pytest.raises(InputError, match=message):
        qtwin.budget(Wrong(noise={"ambient": WHITE}))


@pytest.mark.parametrize("base", [Sensor, Meter])
@pytest.mark.parametrize(
    "member", [Parameter(2.0), 2.0, property(lambda self: 2.0)], ids=["parameter", "constant", "property"]
)
@pytest.mark.parametrize("name", ["noise", "spectrum", "response", "analysis_frequency"])
def test_a_sensor_keeps_its_own_use_of_a_name(name, member, base, tmp_path):
    def shot(self):
        return Shot(self.x, variance=getattr(self, name) ** 2, duration=1.0)

    body = {"x": Parameter(0.0), name: member, "sensed": "x", "shot": shot, "__module__": __name__}
    kind = type(Sensor)("Own", (base,), body)
    for own in (kind, type(Sensor)("Child", (kind,), {"__module__": __name__})):
        result = qtwin.budget(own())
        assert result.data.sensitivity == 2.0
        result.save(tmp_path / "own.nc")
        assert qtwin.load(qtwin.load_result(tmp_path / "own.nc").device, sensor=own) == own()
