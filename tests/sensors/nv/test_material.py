"""T2 from the material, carbon-13, ground-state strain, and a drive that is not the same everywhere."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import qtwin_support as qtwin
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO as GAMMA
from qtwin_support.sensors.nv import carbon

CLEAN = {"field": 0, "leakage": 0, "t1": "inf", "temperature_offset": 0, "readout": "fringe", "drift": {}}
LARMOR = 10.7084e6 * 3e-3
blind = pytest.mark.filterwarnings("ignore:the signal does not respond")


def nv(**settings):
    return qtwin.load("nv-lab", **CLEAN | settings)


def signal(sweep=None, **settings):
    return qtwin.signal(nv(**settings), sweep=sweep).data


@blind
def test_t2_follows_the_nitrogen_up_to_its_limit():
    echo = {"sequence": "echo", "tau": 10e-6, "t2": "material", "nitrogen": "14 ppm"}
    t2 = 1 / (6.25e3 * 14 + 1 / 694e-6)
    assert_allclose(signal(**echo).coherence, np.exp(-10e-6 / t2), rtol=1e-9)
    train = echo | {"sequence": "xy8-1", "t2_scaling": 2 / 3}
    found = signal({"t2_limit": [28e-6, 1e-3]}, **train).coherence
    assert_allclose(found, np.exp(-10e-6 / np.array([28e-6, 4 * t2])), rtol=1e-9)


def test_a_measured_t2_star_may_stand_beside_what_the_echo_needs():
    both = nv(t2_star=3e-6, t2="material", nitrogen=1e-6, carbon13=0.011, sequence="echo")
    assert (both.t2_star, both.nitrogen, both.carbon13) == (3e-6, 1e-6, 0.011)
    refitted = qtwin.load(both, t2_star=2e-6)
    assert (refitted.t2_star, refitted.nitrogen, refitted.carbon13) == (2e-6, 1e-6, 0.011)
    assert nv(t2=1e-4, carbon13=0.011).t2_star == "material"


@pytest.mark.parametrize("waits", [[1, 1], [1, 2, 2, 2, 2, 2, 1], [3, 1, 2]], ids=str)
@pytest.mark.parametrize("spins", [(0, -1), (1, -1)], ids=str)
def test_one_nucleus_is_turned_as_its_propagators_say(waits, spins, monkeypatch):
    monkeypatch.setattr(carbon, "lattice_sites", lambda: np.array([[41e3], [23e3], [1.0]]))
    z, x = np.diag([0.5, -0.5]), np.array([[0, 0.5], [0.5, 0]])
    paths = [np.eye(2), np.eye(2)]
    for k, wait in enumerate(waits):
        for path in (0, 1):
            m = spins[(path + k) % 2]
            paths[path] = (
                expm(-2j * np.pi * (LARMOR * z - m * (41e3 * z + 23e3 * x)) * wait * 3e-6) @ paths[path]
            )
    overlap = np.trace(paths[0] @ paths[1].conj().T).real / 2
    found = carbon.bath_exponent(waits, {k: k * 3e-6 for k in waits}, 3e-3, 0.3, spins)
    assert_allclose(np.exp(-found), 1 - 0.3 * (1 - overlap), rtol=1e-12)


@blind
def test_an_echo_is_the_product_over_a_lattice():
    """Every site within 9 nm, from the two face-centred lattices, with the closed form of one echo."""
    cells = np.stack(np.meshgrid(*[np.arange(-26, 27)] * 3), -1).reshape(-1, 1, 3)
    basis = np.array([[0, 0, 0], [0, 2, 2], [2, 0, 2], [2, 2, 0]]) / 4
    sites = (cells + np.concatenate([basis, basis + 0.25])).reshape(-1, 3) * 0.3568
    r = np.linalg.norm(sites, axis=1)
    kept = (r > 0) & (r < 9) & (np.linalg.norm(sites - 0.0892, axis=1) > 0.01)
    cosine, coupling = sites[kept].sum(1) / np.sqrt(3) / r[kept], 19.9e3 / r[kept] ** 3
    along, across = coupling * (1 - 3 * cosine**2), 3 * coupling * cosine * np.sqrt(np.abs(1 - cosine**2))
    tau, f = np.array([4e-6, 8e-6, 12e-6, 56e-6, 2 / LARMOR, 130e-6]), np.hypot(LARMOR + along, across)
    lost = (
        2
        * (across / f * np.sin(np.pi * LARMOR * tau[:, None] / 2) * np.sin(np.pi * f * tau[:, None] / 2)) ** 2
    )
    found = signal({"tau": tau}, sequence="echo", t2="inf", carbon13=0.011).coherence
    assert_allclose(found, np.prod(1 - 0.011 * lost, axis=1), rtol=5e-3)


@blind
@pytest.mark.parametrize("sequence, pulses", [("cpmg-4", 4), ("xy8-2", 16)])
def test_a_train_revives_where_half_a_spacing_is_one_turn_of_the_nuclei(sequence, pulses):
    revival = 2 * pulses / LARMOR
    found = signal({"tau": [revival / 2, revival]}, sequence=sequence, t2="inf", carbon13=0.011).coherence
    assert found[0] < 1e-3
    assert_allclose(found[1], 1, rtol=1e-9)


def test_the_collapse_is_a_mechanism_of_its_own():
    device = nv(sequence="echo", signal_frequency="matched", tau=8e-6, t2=1e-4, carbon13=0.011)
    without = qtwin.budget(device).data.sensitivity_without.sel(mechanism="carbon13")
    pure = qtwin.signal(nv(sequence="echo", signal_frequency="matched", tau=8e-6, t2=1e-4)).data.sensitivity
    assert_allclose(without, pure, rtol=1e-9, atol=0)
    assert "carbon13" not in [m.name for m in nv(carbon13=0.011).mechanisms()]


@pytest.mark.parametrize(
    "scheme",
    [
        {},
        {"sequence": "dq", "tau": 2e-7},
        {"sequence": "echo", "t2": 1e-4, "signal_frequency": "matched"},
        {"sequence": "cw", "rabi": 1e5, "laser_power": 1e-5},
        {"sequence": "cw", "linewidth": 1e6, "dip": 0.01, "t1": 3e-3},
    ],
)
def test_ground_strain_lowers_the_slope_in_every_scheme(scheme):
    budget = qtwin.budget(nv(bias_field=1e-4, ground_strain=5e6, **scheme)).data
    free = budget.sensitivity_without.sel(mechanism="ground_strain")
    assert_allclose(free, qtwin.signal(nv(bias_field=1e-3, **scheme)).data.sensitivity, rtol=1e-6, atol=0)
    assert_allclose(free / budget.sensitivity, GAMMA * 1e-4 / np.hypot(5e6, GAMMA * 1e-4), rtol=1e-6)


def test_a_drift_of_the_strain_moves_the_line():
    device = nv(bias_field=1e-4, ground_strain=5e6).as_baseline()
    moved = device.with_values({"ground_strain": 5e6 + 100}).read().signal - device.read().signal
    assert_allclose(moved / device.read().slope, 100 * 5e6 / (GAMMA**2 * 1e-4), rtol=1e-4, atol=0)


@pytest.mark.filterwarnings("ignore:orientations")
def test_ground_strain_splits_and_crowds_the_lines():
    device = nv(
        sequence="cw", linewidth=1e4, dip=0.01, t1=3e-3, bias_field=1e-4, ground_strain=5e6, hyperfine="14N"
    )
    lines = qtwin.odmr(device).data.lines.values
    assert_allclose(lines[-1] - lines[0], 2 * np.hypot(5e6, GAMMA * 1e-4), rtol=1e-9)
    each = (lines[0] + lines[-1]) / 2 + np.hypot(5e6, GAMMA * 1e-4 + np.array([-2.16e6, 0, 2.16e6]))
    assert_allclose(1 - qtwin.odmr(device, frequencies=each).data.fluorescence, 0.01, rtol=1e-2)


@pytest.mark.parametrize("spread", [0.002, 0.02, 0.2])
@pytest.mark.filterwarnings("ignore::qtwin_support.PhysicsWarning")
def test_an_uneven_drive_damps_a_rabi_oscillation_for_good(spread):
    tau = np.linspace(0, 4e-6, 58)
    found = signal({"tau": tau}, sequence="rabi", rabi=5e6, t2_star="inf", rabi_spread=spread).population
    angle = 2 * np.pi * 5e6 * tau
    assert_allclose(found, (1 + np.cos(angle) * np.exp(-((angle * spread) ** 2) / 2)) / 2, atol=1e-7)


def test_the_uneven_drive_is_a_mechanism():
    budget = qtwin.budget(nv(rabi=1e7, rabi_spread=0.2)).data
    even = qtwin.signal(nv(rabi=1e7)).data.sensitivity
    assert_allclose(budget.sensitivity_without.sel(mechanism="drive_spread"), even, rtol=1e-12, atol=0)
    assert budget.sensitivity > 1.05 * even


@pytest.mark.parametrize("scheme", [{}, {"sequence": "cw"}, {"sequence": "pulsed-odmr"}])
def test_microwave_power_stands_for_the_rabi_frequency(scheme):
    power = {"microwave_power": "10 dBm", "rabi_efficiency": "20 MHz/sqrt(W)"}
    by_power = qtwin.budget(nv(**scheme, **power, drift={"microwave_power": "2 %"})).data
    by_rabi = qtwin.budget(nv(**scheme, rabi=2e6, drift={"rabi": "1 %"})).data
    for name in ("coalition_sensitivity", "robustness"):
        assert_allclose(by_power[name], by_rabi[name], rtol=1e-9, atol=0)


def test_the_later_of_power_and_rabi_wins():
    powered = nv(microwave_power="20 dBm", rabi_efficiency="1 MHz/sqrt(mW)")
    assert_allclose(powered.number("rabi"), 1e7, rtol=1e-12)
    assert [qtwin.load(powered, rabi=x).number("rabi") for x in (3e6, "inf")] == [3e6, np.inf]
    assert qtwin.load(powered, sequence="cw", linewidth=1e6, dip=0.01).has_measured_line
    swept = qtwin.signal(qtwin.load(powered, rabi=3e6), sweep={"microwave_power": ["20 dBm"]}).data
    assert_allclose(swept.sensitivity, qtwin.signal(powered).data.sensitivity, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    "preset, name, values", [("nv-single", "carbon13", [1e-4, 3e-3]), ("nv-cw", "nitrogen", [1e-6, 2e-6])]
)
def test_a_swept_cause_replaces_the_t2_star_beside_it_as_a_set_one_does(preset, name, values):
    device = qtwin.load(preset, sequence="ramsey")
    alone = [qtwin.signal(qtwin.load(device, **{name: x})).data.sensitivity for x in values]
    assert_allclose(qtwin.signal(device, sweep={name: values}).data.sensitivity, alone, rtol=1e-9, atol=0)
