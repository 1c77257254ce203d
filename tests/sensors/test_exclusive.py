"""Parameters that say the same thing: the later layer wins, and one layer may give only one."""

import pytest
from numpy.testing import assert_allclose

import qtwin_support as qtwin

PAIRS = [
    ("photons", "1e4", "count_rate", "1e6 /s"),
    ("count_rate", "1e6 /s", "photocurrent", "1 mA"),
    ("beam_diameter", "30 um", "saturation_power", "2 W"),
    ("beam_diameter", "30 um", "intensity", "1e9 W/m^2"),
    ("bias_field", "3 mT", "bias_vector", "[1 mT, 2 mT, 4 mT]"),
    ("t2_star", "1 us", "nitrogen", "5 ppm"),
    ("t2_star", "1 us", "carbon13", "1.1 %"),
]


@pytest.mark.parametrize(("first", "a", "second", "b"), PAIRS)
def test_both_in_one_file_are_refused_by_name(tmp_path, first, a, second, b):
    (path := tmp_path / "both.yaml").write_text(f"extends: nv-lab\n{first}: {a}\n{second}: {b}\n")
    with pytest.raises(qtwin.InputError, match=f"both.yaml: {first} and {second} both give"):
        qtwin.load(path)


@pytest.mark.parametrize(("first", "a", "second", "b"), [*PAIRS, *(pair[2:] + pair[:2] for pair in PAIRS)])
def test_the_later_layer_wins(tmp_path, first, a, second, b):
    (tmp_path / "parent.yaml").write_text(f"extends: nv-lab\n{first}: {a}\n")
    for name, parent in (("child", "parent.yaml"), ("alone", "nv-lab")):
        (tmp_path / f"{name}.yaml").write_text(f"extends: {parent}\nname: x\n{second}: {b}\n")
    child, alone = (qtwin.load(tmp_path / f"{name}.yaml") for name in ("child", "alone"))
    assert child.settings() == alone.settings() == qtwin.load(child).settings()


def test_a_line_and_a_rabi_frequency_exclude_each_other_in_cw_alone():
    both = {"rabi": "1 MHz", "linewidth": "1 MHz", "dip": "2 %"}
    pulsed = qtwin.load("nv-lab", **both)
    assert pulsed.rabi == 1e6 and qtwin.load(pulsed, sequence="ODMR").has_measured_line
    assert not qtwin.load("nv-cw", rabi="100 kHz").has_measured_line
    with pytest.raises(qtwin.InputError, match="linewidth and rabi"):
        qtwin.load("nv-cw", **both)


@pytest.mark.parametrize(
    ("preset", "name", "number"),
    [
        ("nv-lab", "count_rate", 1e9),
        ("nv-lab", "nitrogen", 1e-6),
        ("nv-single", "photons", 0.1),
        ("nv-ensemble", "t2_star", 2e-6),
        ("nv-lab", "saturation_power", 2e-3),
    ],
)
def test_a_sweep_replaces_what_it_excludes_as_a_file_does(preset, name, number):
    swept, given = (
        qtwin.budget(preset, sweep={name: [number]}),
        qtwin.budget(qtwin.load(preset, **{name: number})),
    )
    for metric in ("sensitivity", "robustness"):
        assert_allclose(swept.data[metric], given.data[metric], rtol=1e-9, atol=0)


def test_two_exclusive_parameters_cannot_both_be_swept():
    with pytest.raises(qtwin.InputError, match="photons and count_rate"):
        qtwin.budget("nv-lab", sweep={"photons": [1e4], "count_rate": [1e9]})


@pytest.mark.parametrize("level", [{}, {"count_rate": 1e12}, {"photons": 1e6}])
def test_an_inherited_drift_acts_on_the_derived_level(level):
    """The sensitivity goes as one over the root of the light."""
    assert_allclose(qtwin.budget(qtwin.load("nv-cw", **level)).data.robustness ** 2 - 1, 0.005**2, rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"photons": "auto"}, "Give photons, count_rate"),
        ({"collection": "1 %"}, "Give centres"),
        ({"centres": "material"}, "nitrogen, nv_yield and thickness"),
        ({"sequence": "cw", "dip": 0.1}, "needs its linewidth"),
        ({"sequence": "cw", "rabi": 1e6, "reference": "gate"}, "beam or none"),
        ({"sequence": "pulsed-odmr"}, "finite Rabi"),
        ({"sequence": "dq", "drive": "linear"}, "one tone"),
        ({"bias_vector": "3 mT"}, "three components"),
        ({"bias_vector": ["1", "2", "3"]}, "no unit"),
        ({"orientations": 3}, "1 or 4"),
        ({"rejection": "-40 dB"}, "such as 40 dB"),
        ({"nitrogen": 5}, "5 ppm"),
    ],
)
def test_what_is_incomplete_is_refused_with_a_remedy(settings, message):
    with pytest.raises(qtwin.InputError, match=message):
        qtwin.load("nv-lab", **settings)
