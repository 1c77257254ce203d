from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from toy import MARKUP, toy

import qtwin_support as qtwin
from qtwin_support.display.text_tables import TextTable, common_unit

MEASURED = Path(__file__).parents[1] / "samples" / "measured-device-format-1.yaml"


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.parametrize("sweep", [{}, {"tau": "1us:2us:3"}, {"tau": "1us:2us:3", "t1": [1e-3, 1]}])
def test_a_notebook_shows_the_words_and_numbers_that_are_printed(sweep):
    result = qtwin.budget("nv-paper", sweep=sweep)
    assert " ".join(Parsed(result._repr_html_()).texts).split() == repr(result).split()


def test_users_text_stays_text_in_a_notebook():
    labelled = xr.DataArray([1e-9, 2e-9], {MARKUP: ["<b>one</b>", "two\n\n# lines"]})
    shown = qtwin.budget(toy(name=MARKUP), sweep={"extra": labelled})._repr_html_()
    page = Parsed(shown)
    assert not {"script", "b"} & set(page.tags)
    assert {MARKUP, "<b>one</b>", "two # lines", "$extra^{$"} <= set(page.texts)
    assert "\n" not in shown and "mathjax_ignore" in shown.partition(">")[0]


def test_a_long_sweep_is_abridged_in_a_notebook_and_keeps_its_ends():
    result = qtwin.contrast("nv-paper", sweep={"laser_power": "1mW:40mW:40"})
    page = Parsed(result._repr_html_())
    assert page.tags.count("tr") == 12 and len(repr(result).splitlines()) == 43
    assert {"1", "40"} <= set(page.texts) and "11 of 40 rows" in page.texts[-1]


def test_a_measured_sweep_fits_a_line_and_shows_its_optimum():
    result = qtwin.budget(MEASURED)
    assert max(map(len, repr(result).splitlines())) <= 110
    best = result.optimum()
    assert result.to_dict()["optimum_intensity"] == best.intensity == result.data.sensitivity.idxmin()
    assert f"Sensitivity {best.sensitivity * 1e9:.4g} nT/√Hz" in " ".join(repr(result).split())


def test_a_table_that_is_too_wide_is_split_and_loses_no_cell():
    header, row = ["key", *(f"h{k}" for k in range(12))], ["first", *(f"{k:020}" for k in range(12))]
    text = TextTable(header, [row], "l" + "rrl" * 4).text()
    assert max(map(len, text.splitlines())) <= 110
    assert [word for word in text.split() if word.isdigit()] == row[1:]
    assert text.count("first") == text.count("\n\n") + 1 > 1


def test_angles_are_in_degrees_unless_they_are_tiny(tmp_path):
    result = qtwin.signal(toy(), sweep={"angle": ["30 deg", "60 deg"]})
    _, _, header, *rows = repr(result).splitlines()
    assert header.split() == ["angle", "(deg)", "sensitivity", "(nrad/√Hz)"]
    assert [row.split() for row in rows] == [["30", "4"], ["60", "4"]]
    assert result.plot(tmp_path / "a.png").axes[0].get_xlabel() == "angle (deg)"


@pytest.mark.parametrize("unit", ["1", "1/sqrt(Hz)", "m/s^2", "T"])
def test_tiny_shares_keep_their_digits_in_any_unit(unit):
    factor, shown = common_unit(np.array([2.5e-17, np.inf]), unit)
    assert 2.5e-17 / factor == pytest.approx(25) and shown


def test_a_power_of_ten_is_written_in_one_way():
    assert [common_unit(np.array([x]), "1")[1] for x in (2e-5, 2e-17)] == ["×10⁻⁶", "×10⁻¹⁸"]
