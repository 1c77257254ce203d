from pathlib import Path

import pytest

from qtwin_support import InputError, InputWarning, load
from qtwin_support.sensors.drift import Drift
from qtwin_support.sensors.loading.build import PRESETS, Layer, build
from qtwin_support.sensors.loading.starter import starter_text

ROOT = Path(__file__).parents[3]
CLEAN = "extends: nv-paper\nt2_star: 2.5 µs\ndrift: {t1: 2.5 %, field: 3 nT}\nexcited_state: full\n"
FORMS = {
    "decimal commas": CLEAN.replace("2.5", "2,5"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "blank rows and comments": "# mine\n\n---\n" + CLEAN.replace("\n", "  # why\n\n"),
    "letter case": CLEAN.replace("t2_star", "T2*").replace("full", "Full").replace("nv-paper", "NV-Paper"),
    "tabs": CLEAN.replace(": ", ":\t"),
    "no space after a colon": CLEAN.replace("star: ", "star:"),
    "typographic marks": CLEAN.replace("2.5 µs", "“2.5\u00a0µs”"),
    "indented": "".join(f"  {line}\n" for line in CLEAN.splitlines()),
    "block style": CLEAN.replace("{t1: 2.5 %, field: 3 nT}", "\n\tt1: 2.5 %\n\tfield: 3 nT"),
    "JSON": '{"extends": "nv-paper", "t2_star": "2.5 us", '
    '"drift": {"t1": "2.5 %", "field": "3 nT"}, "excited_state": "full"}',
}


@pytest.fixture
def expected():
    return load(
        "nv-paper", name="device", t2_star=2.5e-6, drift={"t1": "2.5 %", "field": 3e-9}, excited_state="full"
    )


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_a_file_as_people_type_it(device_file, expected, text):
    assert load(device_file(text, head="")) == expected


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "cp1252", "mac-roman", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_encodings(device_file, expected, encoding):
    assert load(device_file(CLEAN, encoding, head="")) == expected


def test_a_title_line_is_skipped_aloud(device_file, expected):
    with pytest.warns(InputWarning, match="Diamond 7"):
        assert load(device_file(CLEAN, head="Diamond 7, bench B\n")) == expected


@pytest.mark.parametrize(
    "text, message",
    [
        ("t2_star: 1.5", "t2_star: '1.5' has no unit"),
        ("t2_str: 1 us", "Did you mean 't2_star'"),
        ("tau: 1 us\nTau: 2 us", "line 3: 'tau' is given twice"),
        ("tau: -1 us", "tau: must be at least 0"),
        ("tau:", "tau: has no value"),
        ("tau: [1 us, 2 us]", "sweep"),
        ("tau = 1 us\nt1: 1 ms", "line 2"),
        ("contrast: 46", "46 %"),
        ("contrast: modle", "also takes: model"),
        ("leakage: 50 dB", "-50 dB"),
        ("excited_state: exact", "'secular' or 'full'"),
        ("temperature: 5 K\ntemperature_offset: -6 K", "temperature_offset"),
        ("drift: {t3: 1 %}", "unknown numeric parameter 't3'"),
        ("drift: {t1: 3}", "t1: '3' has no unit"),
        ("drift: {leakage: 3 dB}", "ambiguous"),
        ("drift: 3 %", "names with values"),
        ("drift_correlation: {t1+tau: 0.5}", "unknown drift 'tau'"),
        ("drift_correlation: {t1+field: 1, t1+leakage: 1, field+leakage: -1}", "at once"),
        ("format: 2", "Upgrade"),
        ("sensor: squid", "unknown sensor"),
        ("tau: &a 1 us\nt1: *a", "aliases"),
        ("tau: !!python/object/apply:os.getcwd []", "tau: needs one number"),
        ("tau: " + "[" * 5000, "nested"),
        ("#" * 300_000, "limit of 256,000 bytes"),
        ("tau: \0", "not a text file"),
    ],
    ids=lambda text: text[:30].replace("\0", ""),
)
def test_a_refusal_names_the_file_and_the_cause(device_file, text, message):
    with pytest.raises(InputError) as refusal:
        load(device_file(text))
    assert "device.yaml" in str(refusal.value)
    assert message in str(refusal.value)


def test_files_extend_files_and_the_faulty_one_is_named(device_file):
    device_file("tau: 2 us\ndrift: {tau: 1 %}", name="base.yaml")
    device = load(device_file("drift: {t1: 0}", head="extends: base.yaml\n"))
    assert (device.tau, device.drift["tau"], device.drift["t1"]) == (
        2e-6,
        Drift(0.01, relative=True),
        Drift(0),
    )
    child = device_file("", head="extends: base.yaml")
    device_file("tau: 2", name="base.yaml")
    with pytest.raises(InputError, match=r"base\.yaml: tau"):
        load(child)
    device_file("", name="base.yaml", head="extends: device.yaml")
    with pytest.raises(InputError, match="circle"):
        load(child)


@pytest.mark.parametrize(
    "text, message", [("", "no settings"), ("tau: 1 us", "no value for .*dead_time.*extends")]
)
def test_an_incomplete_file(device_file, text, message):
    with pytest.raises(InputError, match=message):
        load(device_file(text, head=""))


def test_a_missing_file_lists_the_presets():
    with pytest.raises(InputError, match=r"cs-paper, .*nv-lab, nv-paper"):
        load("nv-papr")


@pytest.mark.parametrize("preset", PRESETS)
def test_settings_and_the_starter_file_give_the_same_device(device_file, preset):
    device = load(preset, name="device")
    assert build([Layer(device.settings())]) == device
    assert load(device_file(starter_text(preset), head="")) == device


@pytest.mark.parametrize("preset", PRESETS)
def test_every_commented_parameter_of_the_starter_file_is_valid(device_file, preset):
    parameters = tuple(f"# {name}: " for name in type(load(preset)).model_fields)
    lines = [line[2:] if line.startswith(parameters) else line for line in starter_text(preset).splitlines()]
    assert load(device_file("\n".join(lines), head="")) == load(preset, name="My device")


def test_a_device_file_of_format_1_still_opens():
    device = load(ROOT / "tests/samples/device-format-1.yaml")
    assert (device.t2_star, device.drift_correlation) == (2.4e-6, {"leakage+temperature_offset": 0.5})


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.yaml")), ids=lambda path: path.name)
def test_the_examples_load(path):
    assert load(path).name


@pytest.mark.parametrize("isotope", ["14N", "N14", "n-14", "14 N", "¹⁴N"])
def test_choices_are_read_as_people_write_them(isotope):
    device = load("nv-lab", hyperfine=isotope, readout="Phase Cycled")
    assert (device.hyperfine, device.readout) == ("14n", "phase-cycled")


def test_a_fault_is_laid_at_the_users_file_and_never_at_a_preset(tmp_path):
    with pytest.raises(InputError, match=r"^rabi: a solved line needs"):
        load("nv-lab", sequence="cw")
    path = tmp_path / "mine.yaml"
    path.write_text("extends: nv-lab\nsequence: xy8-8\nrabi: 1 MHz\n")
    with pytest.raises(InputError, match=r"mine\.yaml: tau: is too short"):
        load(path)
