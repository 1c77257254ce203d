"""Designs at the edges of a model, against closed forms. Any warning that is not expected fails a test."""

from typing import Annotated, ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qtwin_support as qtwin
from qtwin_support.sensors.declarations import Caution, Mechanism, Reading
from qtwin_support.sensors.device import Device
from qtwin_support.studies.design.boundary import signed_distance
from qtwin_support.studies.design.result import cuts
from qtwin_support.units import Quantity

pytestmark = pytest.mark.filterwarnings("error")
PLANE = {"x": (0.5, 4), "y": (0.5, 4)}


def gauge(cautions=lambda _: (), faults=lambda _: (), **settings):
    class Gauge(Device):
        """Its sensitivity is 1/(x y^2), and its bias is leak times y."""

        sensor: ClassVar[str] = "gauge"
        known_mechanisms: ClassVar = (Mechanism("leak", "Leak", "red", {"leak": 0.0}),)
        field: Annotated[float, Quantity("T")] = 0.0
        x: Annotated[float, Quantity(positive=True)] = 1.0
        y: Annotated[float, Quantity(positive=True)] = 1.0
        idle: Annotated[float, Quantity()] = 0.0
        leak: Annotated[float, Quantity("T", low=0)] = 1.0

        def read(self):
            slope = self.x * self.y * self.y
            return Reading(slope * (self.field + self.leak * self.y), slope, 1.0, 1.0)

        def at_calibration(self):
            return self

        def error_scale(self):
            return 1.0

        def cautions(self):
            return iter(cautions(self))

        def faults(self):
            return iter(faults(self))

    return Gauge(**settings)


def circle(device):
    yield Caution(device.x**2 + device.y**2 > 9, "it is too bright. Dim it")


@pytest.mark.parametrize("sections", [4, 16])
def test_the_distance_to_a_plane_and_its_normal(sections):
    normal = np.array([2, -1, 2]) / 3
    points = np.array([[0.5, 0.5, 0.4], [0.45, 0.5, 0.55], [1.0, 1.0, 0.2501], [0.0, 0.0, 0.7499]])
    depth, gradient = signed_distance(lambda x: x @ normal > 0.5, points, sections)
    assert_allclose(depth, points @ normal - 0.5, rtol=1e-3)
    assert_allclose(gradient, np.tile(normal, (4, 1)), atol=1e-4)


@pytest.mark.parametrize("kind", ["cautions", "faults"])
def test_the_optimum_slides_along_a_curved_edge_and_stays_inside(kind):
    """On x^2 + y^2 = 9, x y^2 is greatest at x^2 = 3 and y^2 = 6."""
    found = qtwin.design(gauge(**{kind: circle}), vary=PLANE)
    x, y = found.settings.values()
    assert_allclose([x, y], np.sqrt([3, 6]), rtol=2e-3)
    assert 2.999 < np.hypot(x, y) < 2.9999
    assert found.to_dict()["binding"] == ["edge: it is too bright"] and not found.to_dict()["warnings"]
    assert found.notes == ["An edge of the model binds the design. Beyond it: it is too bright. Dim it."]
    assert "too bright" in str(found)


def test_two_edges_meet_in_a_corner():
    def both(device):
        return [*circle(device), Caution(device.y > device.x, "y is over x"), Caution(device.x > 3.9, "far")]

    found = qtwin.design(gauge(both), vary=PLANE)
    assert_allclose(list(found.settings.values()), 3 / np.sqrt(2), rtol=1e-3)
    assert sorted(found.binding) == ["edge: it is too bright", "edge: y is over x"]


def test_a_band_is_crossed_to_a_better_design_beyond_it():
    found = qtwin.design(gauge(lambda d: [Caution(abs(d.x - 2) < 0.5, "band")]), vary={"x": (0.5, 4)})
    assert found.settings == {"x": 4} and found.binding == ["x <= 4"] and not found.notes
    (cut,) = cuts(found)
    assert np.array_equal(cut.warned, abs(cut.settings - 2) < 0.5)


@pytest.mark.parametrize(
    "caution",
    [
        lambda d: Caution(d.x > 0, "stays"),
        lambda d: Caution(d.y == 1, "stays"),
        lambda d: Caution(d.x != 1, "stays"),
        lambda d: Caution(d.x > 2, "stays", advisory=True),
    ],
    ids=["everywhere", "unvaried", "all but one value", "advisory"],
)
def test_a_caution_that_is_no_edge_stays_a_warning(caution):
    with pytest.warns(qtwin.PhysicsWarning, match="stays"):
        found = qtwin.design(gauge(lambda d: [caution(d)]), vary={"x": (1, 4)})
    assert found.settings == {"x": 4} and found.warnings == ["stays."] and not found.notes


def test_a_caution_that_ends_only_where_the_sensor_is_blind_stays_a_warning():
    device = gauge(lambda d: [Caution(d.y > 1e-35, "stays")], x=1e-39)
    with pytest.warns(qtwin.PhysicsWarning, match="stays"):
        found = qtwin.design(device, vary={"y": (1e-39, 1)})
    assert found.settings == {"y": 1}


def test_a_caution_about_a_sweep_excludes_nothing():
    found = qtwin.design(gauge(lambda d: [Caution(np.ndim(d.x) > 0, "is swept")]), vary={"x": (1, 4)})
    assert found.settings == {"x": 4}


def test_of_two_cautions_that_cover_the_range_one_is_avoided():
    device = gauge(lambda d: [Caution(d.x > 2, "high"), Caution(d.x < 3, "low")])
    with pytest.warns(qtwin.PhysicsWarning, match="low"):
        found = qtwin.design(device, vary={"x": (1, 4)})
    assert 1.999 < found.settings["x"] < 2


def test_a_requirement_and_an_edge_bind_together():
    found = qtwin.design(gauge(circle), vary=PLANE, require={"bias": 2}, minimise="sensitivity")
    assert_allclose(list(found.settings.values()), [np.sqrt(5), 2], rtol=1e-3)
    assert found.binding == ["bias <= 2 T", "edge: it is too bright"]


def test_a_specification_that_is_met_only_beyond_an_edge_names_it():
    found = qtwin.design(gauge(circle), vary=PLANE, require={"sensitivity": 0.05})
    assert not found.feasible and "is in the way. Beyond it: it is too bright" in found.notes[0]
    assert_allclose(found.metrics["sensitivity"], 1 / (6 * np.sqrt(3)), rtol=1e-3)


def test_a_front_runs_along_an_edge():
    found = qtwin.design(gauge(circle), vary=PLANE, pareto="bias", points=6)
    radius = np.hypot(found.front.data.x, found.front.data.y)
    assert radius.size == 6 and (radius > 2.998).all() and (radius < 3).all()
    assert "binds the front" in found.notes[0]


def test_a_tolerance_ends_at_an_edge():
    device = gauge(lambda d: [Caution(d.leak * d.x > 3, "it leaks")])
    asked = {"require": {"bias": 9, "sensitivity": 0.5}, "loosest": {"leak": (0, 10)}}
    found = qtwin.design(device, vary={"x": (1, 4)}, **asked)
    assert_allclose([*found.tolerance, found.settings["x"]], [0, 1.5, 2], rtol=2e-3)
    assert found.tolerance[1] < 1.5 and "edge: it leaks" in found.binding


@pytest.mark.parametrize("kind", ["cautions", "faults"])
def test_a_tolerance_begins_at_an_edge(kind):
    device = gauge(**{kind: lambda d: [Caution(d.leak < 1, "too tight")]})
    found = qtwin.design(device, require={"bias": 5}, loosest={"leak": (0, 10)})
    assert_allclose(found.tolerance, [1, 5], rtol=3e-3)
    assert found.tolerance[0] > 1 and "edge: too tight" in found.binding


def test_a_caution_in_the_middle_of_every_tolerance_is_announced():
    device = gauge(lambda d: [Caution(abs(d.field) < 0.1, "too weak")], field=0.5)
    with pytest.warns(qtwin.PhysicsWarning, match="within the tolerance, too weak"):
        qtwin.design(device, require={"bias": 5}, loosest={"field": (-1, 1)})


def test_an_idle_parameter_leaves_its_own_value_only_to_keep_inside_an_edge():
    ranges = {"x": (1, 4), "idle": (0, 10)}
    found = qtwin.design(gauge(lambda d: [Caution(d.idle < d.x, "x is over idle")]), vary=ranges)
    assert found.settings["idle"] >= found.settings["x"] == 4 and "edge: x is over idle" in found.binding
    found = qtwin.design(gauge(lambda d: [Caution(d.idle > 5, "too idle")], idle=2), vary=ranges)
    assert found.settings == {"x": 4, "idle": 2} and found.binding == ["x <= 4"]


def test_the_readout_window_fits_into_the_dead_time():
    device = qtwin.load("nv-lab", photons="auto", collection="1 %", centres=1e4, laser_power="20 uW")
    found = qtwin.design(device, vary={"dead_time": "3us:1ms", "readout_window": "0.3us:200us"})
    assert found.settings["readout_window"] < found.settings["dead_time"]
    printed = {name: float(f"{x:.5g}") for name, x in found.settings.items()}
    assert not qtwin.budget(qtwin.load(device, **printed)).warnings


def test_a_vapour_cell_stays_as_cool_as_its_model_needs():
    found = qtwin.design("cs-lab", vary={"cell_temperature": "340K:410K", "probe_power": "1mW:20mW"})
    assert found.binding[0].startswith("edge: the secular model") and not found.warnings
    with pytest.warns(qtwin.PhysicsWarning, match="secular model"):
        qtwin.budget(qtwin.load(found.device, cell_temperature=found.settings["cell_temperature"] + 0.05))
