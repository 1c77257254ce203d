import html
import json
import re

import numpy as np
import pytest
import xarray as xr

import qtwin_support as qtwin
from qtwin_support.book.stand_in_device import write_stand_in_device
from qtwin_support.display.text_tables import number_text
from qtwin_support.lab import cardiac
from qtwin_support.plot import explorers
from qtwin_support.plot.explorers import explorer as shell

WIDGET = "application/vnd.jupyter.widget-view+json"


def view(explorer, **moves):
    """The HTML of the live widget, after each control whose label starts so is moved to the given text."""
    _, controls, shown = explorer.widget.children
    for start, text in moves.items():
        (control,) = (c for c in controls.children if c.description.startswith(start.replace("_", " ")))
        control.label = text
    return shown.value


def texts(page, kind):
    return [html.unescape(text) for text in re.findall(f'class="qtwin-{kind}">([^<]*)', page)]


def totals(device, **changes):
    data = qtwin.budget(qtwin.load(device, **changes)).data
    wander = f"{100 * float(data.robustness**2 - 1) ** 0.5:.3g} % wander"
    return [*(number_text(float(data[x]), data[x].units) for x in ("sensitivity", "bias")), wander]


def stand_in(explorer):
    return explorer._repr_mimebundle_()["text/html"]


def test_the_budget_starts_at_the_device_and_follows_each_slider():
    device = qtwin.load("nv-paper", tau="0.6137 us")
    explorer = explorers.explore_budget(device)
    assert texts(view(explorer), "total") == totals(device)
    moves = {"Wait": "1 µs", "T₂": "∞", "Leakage": "-40 dB", "Warming": "-20 mK", "Temperature": "350 K"}
    changes = {"tau": 1e-6, "t2_star": np.inf, "leakage": 1e-4, "temperature_offset": -0.02}
    assert texts(view(explorer, **moves), "total") == totals(device, **changes, temperature=350)


def test_the_bars_hold_the_shares_and_name_the_limiters():
    page, data = view(explorers.explore_budget("nv-paper")), qtwin.budget("nv-paper").data
    numbers = np.array(texts(page, "number"), dtype=float)
    np.testing.assert_allclose(numbers[7:11], data.bias_share * 1e9, rtol=0, atol=0.005)
    assert numbers[:5].sum() == pytest.approx(numbers[5], abs=0.03)
    assert [text.removeprefix("limited by ") for text in texts(page, "limiter")] == [
        "dephasing",
        "thermal",
        "drift of leakage",
    ]


def test_warnings_and_errors_show_as_text_and_go_again():
    explorer = explorers.explore_budget(qtwin.load("nv-paper", rabi="10 MHz", sequence="ramsey"))
    assert "top of the fringe" in texts(view(explorer, Wait="3 µs", Warming="2 K"), "warning")[0]
    assert not texts(view(explorer, Warming="0 K"), "warning")

    echo = qtwin.load("nv-paper", rabi="10 MHz", sequence="echo", signal_frequency="matched")
    explorer = explorers.explore_budget(echo)
    page = view(explorer, Wait="30 ns")
    assert "too short" in texts(page, "error")[0] and not texts(page, "total")
    assert not texts(view(explorer, Wait="1 µs"), "error")


def test_a_message_stays_text():
    def draw(_):
        raise qtwin.InputError("<b>bold</b>")

    page = view(shell.Explorer("", [], draw))
    assert "<b>" not in page and texts(page, "error") == ["Error: <b>bold</b>"]


def test_a_perfect_device_and_a_dead_one_show_no_nan():
    perfect = qtwin.load("nv-paper", t2_star=np.inf, t1=np.inf, leakage=0, temperature_offset=0, drift={})
    assert texts(view(explorers.explore_budget(perfect)), "limiter") == ["no mechanism limits it"] * 3
    page = view(explorers.explore_budget(qtwin.load("nv-paper", contrast=0)))
    assert "nan" not in page and "infinite" in texts(page, "warning")[0]


def test_a_measured_device_gets_an_intensity_and_its_label(tmp_path):
    explorer = explorers.explore_budget(write_stand_in_device("0.3 ppm", tmp_path))
    intensity = explorer.widget.children[1].children[-1]
    before = view(explorer)
    intensity.index = 0
    assert "synthetic" in before and texts(view(explorer), "total") != texts(before, "total")
    assert "<input" not in stand_in(explorer) and len(texts(stand_in(explorer), "total")) == 3


def test_the_frames_are_the_budgets_of_their_settings():
    page = stand_in(explorers.explore_budget("nv-paper"))
    data = json.loads(re.search('json">(.*?)</script>', page)[1])
    every = [json.loads(html.unescape(stops)) for stops in re.findall('data-stops="(.*?)"', page)]
    picked = ["1.2 µs", "450 ns", "-40 dB", "20 mK"]
    cell = [stops.index(text) for stops, text in zip(every, picked, strict=True)]
    frame = data["frames"][np.ravel_multi_index(cell, list(map(len, every)))]
    expected = totals("nv-paper", tau=1.2e-6, t2_star=0.45e-6, leakage=1e-4, temperature_offset=0.02)
    assert [panel[0] for panel in frame] == expected
    assert len(page.encode()) < 400_000 and "http" not in page


def test_a_slow_explorer_leaves_the_views_that_a_kernel_would_draw():
    explorer = explorers.explore_design_map("nv-paper", sweep={"tau": "1us:2us:2", "t1": "1ms:2ms:2"})
    page = stand_in(explorer)
    views = page.split('<div class="qtwin-view"')[1:]
    assert (page.count("<input"), len(views)) == (3, 2 * 2 * 3)
    assert sum(not one.startswith(" hidden") for one in views) == 1
    assert view(explorer, **{explorer.widget.children[1].children[0].description: "2 µs"}) in page
    assert texts(views[-1], "total") == totals("nv-paper", tau=2e-6, t1=2e-3)


def test_only_a_watched_kernel_gets_widgets(monkeypatch):
    explorer = explorers.explore_budget(qtwin.load("nv-paper", signal_frequency="10 kHz"))
    assert WIDGET not in explorer._repr_mimebundle_() and "widget" not in vars(explorer)
    monkeypatch.setattr(shell, "is_watched", lambda: True)
    assert set(explorer._repr_mimebundle_()) == {WIDGET, "text/plain"}


def test_the_map_gives_the_budget_of_its_ringed_cell():
    sweep = {"tau": ["0.2 us", "0.6 us", "3 us"], "temperature_offset": [0, 0.1, 1, 2]}
    explorer = explorers.explore_design_map("nv-paper", sweep=sweep)

    def ring(page):
        return np.array(re.search(r"left:([\d.]+)%;bottom:([\d.]+)%", page).groups(), dtype=float)

    first, right = view(explorer), view(explorer, τ="3 µs")
    assert texts(first, "total") == totals("nv-paper") and not texts(first, "warning")
    assert texts(right, "total") == totals("nv-paper", tau=3e-6)
    corner = view(explorer, Warming="2 K")
    assert "top of the fringe" in texts(corner, "warning")[0]
    assert np.sign([ring(right) - ring(first), ring(corner) - ring(right)]).tolist() == [[1, 0], [0, 1]]


def test_the_noise_explorer_reports_the_best_wait():
    device, waits = qtwin.load("nv-paper", t2_star="100 us", realisations=64), ["0.5 us", "2 us", "4 us"]
    page = view(explorers.explore_noise(device, tau=waits))
    noise = {"field": {"kind": "ou", "rms": "5 uT", "corner": "50 kHz"}}
    same = qtwin.load(device, sequence="cpmg-4", signal_frequency="matched", noise=noise)
    best = qtwin.signal(same, sweep={"tau": waits}).data.sensitivity.min() * 1e12
    assert f"cpmg-4 is {best:.3g} pT/√Hz, at τ = 4 µs" in texts(page, "summary")[0]


def test_the_localisation_error_is_that_of_the_linear_fit():
    page = view(explorers.explore_localisation(source="magnetic"), Gain="0 %", Noise="100 fT")
    model, position = cardiac.Localiser(cardiac.example_array(), "magnetic"), [0, 0, -0.07]
    moment = np.array([1e-11, 0, 0]) / abs(model.field(position, [1, 0, 0])).max()
    linear = 1e-13 * np.linalg.norm(model.response(position, moment))
    # The rms of 100 draws scatters by about 5 %.
    assert float(re.search(r"miss by (\S+) mm", page)[1]) == pytest.approx(1e3 * linear, rel=0.15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: explorers.explore_budget("cs-paper"), "takes an NV device"),
        (lambda: explorers.explore_budget(qtwin.load("nv-paper", tau=0)), "greater than zero"),
        (lambda: explorers.explore_design_map("nv-paper", sweep={"tau": [1e-6, 2e-6]}), "two parameters"),
        (lambda: explorers.explore_noise("nv-paper", tau=xr.DataArray([1e-6], dims="x")), "range or a list"),
        (lambda: explorers.explore_localisation("sensors.csv"), "needs an array"),
    ],
)
def test_bad_input_is_refused_at_once(call, message):
    with pytest.raises(qtwin.InputError, match=message):
        call()


def test_a_missing_ipywidgets_is_named(monkeypatch):
    monkeypatch.setattr(shell, "find_spec", lambda _: None)
    with pytest.raises(qtwin.InputError, match="needs ipywidgets"):
        explorers.explore_budget("nv-paper")
