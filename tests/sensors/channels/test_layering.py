"""A later setting reaches into a channel, and gives the device that an edited file would."""

import numpy as np
import pytest
import xarray as xr

import qtwin_support as qtwin
from qtwin_support import InputError

WHITE = {"kind": "white", "asd": 2e-11}
OU = {"kind": "ou", "rms": 1e-9, "corner": 10.0}
BY_POWER = {"kind": "white", "psd": 1e-20}


def ambient(spectrum):
    return qtwin.load("nv-cw", noise={"ambient": spectrum})


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize(
    ("written", "changes", "expected"),
    [
        ("{kind: white, psd: 1e-20 T^2/Hz}", {"asd": 2e-11}, WHITE),
        ("{kind: white, asd: 1 pT/sqrt(Hz)}", {"psd": 1e-20}, BY_POWER),
        ("[{kind: white, psd: 1e-20 T^2/Hz}]", {"1.asd": 2e-11}, WHITE),
        ("[{kind: white, psd: 1e-20 T^2/Hz}]", {"asd": 2e-11, "scale": 2}, WHITE | {"scale": 2}),
        ("{kind: white, asd: 20 pT/sqrt(Hz)}", {"2": OU}, [WHITE, OU]),
        ("{kind: white, asd: 20 pT/sqrt(Hz)}", {"rms": 1e-9, "corner": 10, "kind": "ou"}, OU),
        (
            "[{kind: white, psd: 1e-20 T^2/Hz}, {kind: ou, rms: 5 nT, corner: 10 Hz}]",
            {"1.asd": 2e-11, "2.rms": "1 nT", "scale": 3},
            {"kind": "sum", "parts": [WHITE, OU], "scale": 3},
        ),
    ],
)
def test_a_dotted_name_changes_that_number_alone(device_file, loaded, written, changes, expected):
    source = device_file(f"noise: {{ambient: {written}}}", head="extends: nv-cw\n")
    overrides = {f"noise.ambient.{key}": x for key, x in changes.items()}
    assert qtwin.load(qtwin.load(source) if loaded else source, **overrides).noise == ambient(expected).noise


@pytest.mark.parametrize(
    "text",
    ["noise.ambient.2.rms: 2 nT", "noise: {ambient.2.rms: 2 nT}", "noise: {ambient: {2: {rms: 2 nT}}}"],
)
def test_a_file_changes_a_part_of_the_sum_that_it_extends(device_file, text):
    parts = "[{kind: white, asd: 20 pT/sqrt(Hz)}, {kind: ou, rms: 1 nT, corner: 10 Hz}]"
    device_file(f"noise: {{ambient: {parts}}}", name="base.yaml")
    found = qtwin.load(device_file(text, head="extends: base.yaml\n"))
    assert found.noise == ambient([WHITE, OU | {"rms": 2e-9}]).noise


def test_another_file_for_a_table(device_file, tmp_path):
    for name, size in (("a", 1), ("b", 2)):
        (tmp_path / f"{name}.csv").write_text(f"f (Hz),B (nT/sqrt(Hz))\n0.1,{size}\n10,{size}\n")
    base = device_file("noise: {ambient: {kind: table, file: a.csv, scale: 3}}", name="base.yaml")
    other = {"noise.ambient.file": tmp_path / "b.csv"}
    lists = {"frequency": [0.1, 10], "density": [2, 2], "frequency_unit": "Hz", "unit": "nT/sqrt(Hz)"}
    for device in (
        qtwin.load(base, **other),
        qtwin.load(qtwin.load(base), **other),
        qtwin.load(device_file("noise.ambient.file: b.csv", head="extends: base.yaml\n")),
        qtwin.load(base, noise={"ambient": lists}),
    ):
        channel = device.noise["ambient"]
        assert (channel.scale, channel.parts[0].psd) == (3, pytest.approx((4e-18, 4e-18), rel=1e-12, abs=0))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"noise.ambient": WHITE | BY_POWER}, "asd and psd both"),
        ({"noise.ambient": [OU, WHITE | BY_POWER]}, "asd and psd both"),
        ({"noise.ambient.1.asd": 1e-9, "noise.ambient.1.psd": 1e-20}, "asd and psd both"),
        ({"T2*": 1e-6, "t2_star": 2e-6}, "two spellings"),
        ({"drift_correlation": {"dip+t1": 0.1, "t1+dip": 0.2}}, "either order"),
        ({"noise.ambient.rms": 1e-9}, "noise.ambient: is a sum of 2"),
        ({"noise.ambient.3.rms": 1e-9}, "numbered from 1 to 2"),
        ({"noise.ambient.0.rms": 1e-9}, "numbered from 1 to 2"),
    ],
)
def test_what_is_ambiguous_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        qtwin.load(ambient([WHITE, OU]), **overrides)


def test_the_latest_order_of_a_correlation_wins(device_file):
    device_file("drift: {t1: 1 %, tau: 1 %}\ndrift_correlation: {t1+tau: 0.1}", name="base.yaml")
    middle = device_file("drift_correlation: {tau+t1: 0.2}", head="extends: base.yaml\n")
    assert qtwin.load(middle, drift_correlation={"t1+tau": 0.3}).drift_correlation == {"t1+tau": 0.3}


def test_per_cent_in_a_parameters_noise_is_refused_wherever_it_is_given(tmp_path):
    device = qtwin.load("nv-cw", noise={"dip": OU, "laser": OU})
    name, labelled = "noise.dip.rms", xr.DataArray(np.ones((2, 2)), dims=("y", "x"), attrs={"units": "%"})
    np.save(tmp_path / "map.npy", labelled.values)
    for attempt in (
        lambda: qtwin.signal(device, sweep={name: "1%:2%:2"}),
        lambda: qtwin.signal(device, sweep={name: [0.001, "1 %"]}),
        lambda: qtwin.signal(device, sweep={name: labelled}),
        lambda: qtwin.design(device, vary={name: "1%:2%"}),
        lambda: qtwin.budget_map(device, {name: labelled}),
        lambda: qtwin.budget_map(device, {name: f"{tmp_path / 'map.npy'}:%"}),
    ):
        with pytest.raises(InputError, match="per cent could mean"):
            attempt()
    assert device.quantity("noise.laser.rms").parse("1 %") == device.quantity("noise.dip.scale").parse("1 %")


def test_an_inherited_unit_that_contradicts_the_new_file_is_named(device_file, tmp_path):
    (tmp_path / "a.csv").write_text("f (Hz),B\n0.1,1\n10,1\n")
    (tmp_path / "b.csv").write_text("f (Hz),B (nT/sqrt(Hz))\n0.1,1\n10,1\n")
    base = device_file("noise: {ambient: {kind: table, file: a.csv, unit: pT/sqrt(Hz)}}")
    with pytest.warns(qtwin.InputWarning, match="has a column in nT"):
        qtwin.load(base, **{"noise.ambient.file": tmp_path / "b.csv"})
