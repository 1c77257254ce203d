import matplotlib
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

import qtwin_support as qtwin
from qtwin_support.book import COLOURS, use_style
from qtwin_support.display import palette


@pytest.fixture
def draw(tmp_path):
    return lambda result: result.plot(tmp_path / "figure.png")


@pytest.mark.parametrize("leakage", [1e-7, 1e-3])
def test_order_and_colours_do_not_follow_the_leader(draw, leakage):
    result = qtwin.budget(qtwin.load("nv-paper", leakage=leakage))
    bars = draw(result).axes[1].patches[1:-1]
    assert [to_hex(bar.get_facecolor()) for bar in bars] == ["#0072b2", "#e69f00", "#8c8c8c", "#d55e00"]
    widths, shares = [bar.get_width() for bar in bars], result.data.bias_share.values
    assert_allclose(widths, shares * widths[-1] / shares[-1], rtol=1e-12)


def test_no_labels_collide_with_a_dozen_mechanisms(draw):
    figure = draw(qtwin.budget("cs-lab"))
    figure.draw_without_rendering()
    labels = [x for axes in figure.axes for x in (*axes.get_yticklabels(), *axes.texts, axes.xaxis.label)]
    boxes = [label.get_window_extent() for label in labels]
    assert min(label.get_size() for label in labels) >= 10 and figure.get_figwidth() <= 6.5
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_colours_of_other_curves_are_no_mechanisms():
    with matplotlib.rc_context():
        use_style()
        cycle = [colour.upper() for colour in matplotlib.rcParams["axes.prop_cycle"].by_key()["color"]]
    assert cycle == list(palette.SERIES) and not set(cycle) & set(COLOURS.values())


def test_a_colour_means_one_mechanism():
    taken = [*COLOURS.values(), *palette.OWN_SENSOR]
    assert len(set(taken)) == len(taken) and not set(taken) & set(palette.SERIES)


def test_one_axis_gives_curves_in_readable_units(draw):
    result = qtwin.budget("nv-paper", sweep={"tau": "1us:4us:5:log"})
    axes = draw(result).axes[0]
    assert (axes.get_xscale(), axes.get_ylabel()) == ("log", "sensitivity (pT/√Hz)")
    assert_allclose(axes.lines[0].get_ydata(), result.data.sensitivity * 1e12, rtol=1e-12)


def test_two_axes_give_maps_that_name_their_limiters(draw):
    result = qtwin.budget("nv-paper", sweep={"t2_star": "0.1us:10us:9:log", "leakage": "1e-5:1e-3:7:log"})
    axes = draw(result).axes[0]
    assert sorted(text.get_text() for text in axes.texts) == ["dephasing", "leakage"]
    assert_allclose(axes.collections[0].get_array(), result.data.sensitivity.T * 1e12, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::qtwin_support.PhysicsWarning")
@pytest.mark.parametrize("settings", [{"contrast": 0}, {"drift": {}, "name": r"$\bad{$"}])
@pytest.mark.parametrize(
    "sweep",
    [
        {},
        {"t1": ["1 ms", "inf"]},
        {"tau": [1e-6], "t2_star": [1e-15, 1e-6]},
        {"tau": xr.DataArray([2e-6, 1e-6, 3e-6], dims="$")},
    ],
)
def test_awkward_results_can_be_drawn(draw, tmp_path, settings, sweep):
    draw(qtwin.budget(qtwin.load("nv-paper", **settings), sweep=sweep))
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("times", ["1us:1.4us:6:log", "0.2us:1.5us:6:log", "0.2us:4us:6:log"])
def test_a_narrow_logarithmic_axis_has_a_few_plain_labels(times):
    axis = qtwin.budget("nv-paper", sweep={"tau": times}).plot().axes[0].xaxis
    low, high = axis.get_view_interval()
    assert (
        2 <= sum(low <= float(label.get_text()) <= high for label in axis.get_ticklabels(which="both")) <= 6
    )


def test_an_axis_of_concentrations_is_in_ppm(tmp_path):
    figure = qtwin.signal("nv-ensemble", sweep={"nitrogen": "0.5ppm:2ppm:2"}).plot(tmp_path / "a.png")
    assert figure.axes[0].get_xlabel() == "nitrogen (ppm)"
