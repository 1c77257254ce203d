"""From a measured file to a device that gives the measurement back."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qtwin_support as qtwin
from qtwin_support.errors import InputError, PhysicsWarning
from qtwin_support.lab import fit_curve
from qtwin_support.lab.fits.write_device import record_fit

T, F = np.linspace(0.02, 6, 120), np.linspace(2830, 2850, 200)
DIP = 1 - 0.02 / (1 + (F - 2841) ** 2)
DECAY = np.exp(-((T / 2) ** 1.5))


@pytest.fixture
def fit(tmp_path):
    def fitted(kind, header, x, y, sigma=1e-3, **options):
        noisy = np.random.default_rng(0).normal(y, sigma * np.ptp(y))
        np.savetxt(tmp_path / "data.csv", np.c_[x, noisy], delimiter=",", header=header)
        return fit_curve(kind, tmp_path / "data.csv", **options)

    return fitted


@pytest.mark.parametrize(
    ("kind", "header", "y", "expected"),
    [
        ("echo", "t (us),y", DECAY, {"t2": 2e-6, "t2_stretch": 1.5}),
        ("ramsey", "t (us),y", DECAY * np.cos(20 * T), {"t2_star": 2e-6, "stretch": 1.5}),
        ("saturation", "P (mW),y (kcps)", T / (T + 0.8), {"saturation_power": 8e-4, "saturated_rate": 1e3}),
    ],
)
def test_a_fit_writes_all_that_it_found(fit, device_file, kind, header, y, expected):
    path = device_file("beam_diameter: 1 um", head="extends: nv-lab\n")
    record_fit(fit(kind, header, T, y), path)
    device = qtwin.load(path)
    assert_allclose([device.get(name) for name in expected], [*expected.values()], rtol=0.01, atol=0)
    assert set(device.uncertainty) == set(expected)


def test_beats_and_a_held_exponent_are_written_and_an_old_error_goes(fit, device_file):
    y = DECAY * np.cos(30 * T) * np.cos(np.pi * 3.03 * T)
    found = fit("ramsey", "t (us),y", T, y, stretch=1.5, hyperfine="15N")
    for errors in ("{stretch: 0.1, t1: 1 ms}", "{t1: 1 ms, stretch: 0.1}", "\n  stretch: 0.1\n  t1: 1 ms"):
        record_fit(found, path := device_file(f"uncertainty: {errors}", head="extends: nv-lab\n"))
        device = qtwin.load(path)
        assert (device.hyperfine, device.stretch, set(device.uncertainty)) == ("15n", 1.5, {"t1", "t2_star"})


@pytest.mark.parametrize(
    ("unit", "name", "level"),
    [("kcounts/s", "count_rate", 3e5), ("cps", "count_rate", 300), ("uA", "photocurrent", 3e-4)],
)
def test_a_spectrum_replaces_the_drive_and_the_photons(fit, device_file, unit, name, level):
    path = device_file(
        "sequence: cw\nrabi: 1 MHz\nphotons: 0.1  # mine\nuncertainty:\n  rabi: 1 kHz",
        head="extends: nv-lab\n",
    )
    said = record_fit(fit("odmr", f"f (MHz),light ({unit})", F, 300 * DIP), path)
    device = qtwin.load(path)
    assert_allclose([device.linewidth, device.dip, device.get(name)], [2e6, 0.02, level], rtol=0.01, atol=0)
    assert "# photons: 0.1  # mine" in path.read_text() and "rabi" in said
    assert "rabi" not in device.uncertainty


def test_volts_are_no_level_and_a_derivative_has_no_dip(fit, device_file):
    with pytest.warns(PhysicsWarning, match="the light stays as it was"):
        record_fit(fit("odmr", "f (MHz),light (V)", F, DIP), device_file("", head="extends: nv-cw\n"))
    path = device_file("sequence: cw\nrabi: 1 MHz", head="extends: nv-lab\n")
    with pytest.raises(InputError, match=r"would no longer load.*needs its dip"):
        record_fit(fit("odmr", "f (MHz),X (V)", F, np.gradient(DIP)), path)


@pytest.mark.filterwarnings("ignore::qtwin_support.errors.PhysicsWarning")
@pytest.mark.parametrize(
    ("preset", "kind", "y", "options", "cause"),
    [
        ("nv-lab", "rabi", np.random.default_rng(3).normal(size=T.size), {}, "not determined"),
        ("nv-lab", "rabi", np.cos(0.5 * T), {}, "not determined"),
        ("nv-lab", "echo", DECAY, {"waits": 8}, "Hahn echo"),
        ("nv-lab", "fid", DECAY * np.cos(20 * T), {}, "vapour cell"),
        ("cs-lab", "echo", DECAY, {}, "no parameter t2.*fit fid"),
    ],
)
def test_a_fit_that_does_not_suit_is_never_written(fit, device_file, preset, kind, y, options, cause):
    path = device_file("", head=f"extends: {preset}\n")
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"left as it is.*{cause}"):
        record_fit(fit(kind, "t (us),y", T, y, **options), path)
    assert path.read_bytes() == before


def precession(fit, frequency, envelope, t):
    return fit("fid", "t (s),angle (rad)", t, 0.01 * envelope * np.cos(2 * np.pi * frequency * t), 2e-3)


def test_a_cell_with_walls_alone_takes_the_whole_rate(fit, device_file):
    path = device_file("field: 2 uT\nspin_exchange: 0 /s\nspin_destruction: 0 /s", head="extends: cs-paper\n")
    t = np.arange(2000) * 2e-6
    found = precession(fit, 7000, np.exp(-800 * t), t)
    record_fit(found, path)
    cell = qtwin.load(path)
    # Caesium precesses at 3.4986 Hz/nT, and its full spin reads 4.
    noise = 4 * found.parameters["noise"].value / 0.01
    expected = {
        "field": 7000 / 3.4986e9,
        "wall_relaxation": 800,
        "readout_noise": noise,
        "sample_interval": 2e-6,
    }
    assert_allclose([cell.get(name) for name in expected], [*expected.values()], rtol=3e-3, atol=0)


@pytest.mark.filterwarnings("ignore:.*(shot noise|pattern|extrapolation)")
def test_a_cell_with_collisions_gets_back_the_walls_that_made_its_decay(fit, device_file):
    path, t = device_file("field: 50 uT", head="extends: cs-lab\n"), np.arange(1500) * 2e-6
    envelope = qtwin.signal(qtwin.load(path, wall_relaxation=500), sweep={"time": t}).data.envelope.values
    record_fit(precession(fit, 5e-5 * 3.4986e9, envelope, t), path)
    assert_allclose(qtwin.load(path).wall_relaxation, 500, rtol=0.02)
    with pytest.warns(PhysicsWarning, match="even with no walls"):
        record_fit(precession(fit, 5e-5 * 3.4986e9, np.exp(-20 * t), t), path)
    assert_allclose(qtwin.load(path).wall_relaxation, 500, rtol=0.02)


def test_a_spectrum_in_the_wrong_unit_is_not_written(fit, device_file):
    with pytest.raises(InputError, match="Check the unit of the frequencies"):
        record_fit(fit("odmr", "f (Hz),light (cps)", F, DIP), device_file("", head="extends: nv-cw\n"))


@pytest.mark.filterwarnings("ignore::qtwin_support.errors.PhysicsWarning")
def test_three_orientations_in_one_line_are_not_written_in_silence(fit, device_file):
    # A bias of 1 mT along [111] moves one orientation by 28 MHz, and the other three by a third of that.
    f = np.linspace(2820, 2920, 600)
    lines = {-28.0: 0.01, -9.2: 0.03, 9.5: 0.03, 28.0: 0.01}
    light = 1e6 * (1 - sum(dip / (1 + (f - 2870 - shift) ** 2) for shift, dip in lines.items()))
    with pytest.warns(PhysicsWarning, match="deepest line is an inner one"):
        record_fit(fit("odmr", "f (MHz),light (cps)", f, light), device_file("", head="extends: nv-cw\n"))


def test_a_pair_of_lines_is_not_taken_for_one_orientation_of_four_in_silence(fit, device_file):
    f = np.linspace(2820, 2920, 400)
    pair = fit(
        "odmr", "f (MHz),light (cps)", f, 1e6 * (1 - sum(0.03 / (1 + (f - c) ** 2) for c in (2838, 2903)))
    )
    with pytest.warns(PhysicsWarning, match=r"\[001\].*1\.73 times"):
        record_fit(pair, device_file("", head="extends: nv-cw\n"))
    for text in ("bias_vector: [0 mT, 0 mT, 2 mT]", "orientations: 1"):
        record_fit(pair, device_file(text, head="extends: nv-cw\n"))
