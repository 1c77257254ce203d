import numpy as np
import pytest
from numpy.testing import assert_allclose

import qtwin_support as qtwin
from qtwin_support.sensors.metrics import drift_responses, sensitivity
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO as GAMMA

PERFECT = {"t1": "inf", "t2_star": "inf", "leakage": 0, "temperature_offset": 0}


def data(preset="nv-paper", **settings):
    return qtwin.budget(qtwin.load(preset, **settings)).data


@pytest.mark.filterwarnings("ignore:contrast is multiplied")
@pytest.mark.parametrize("field", [0, 1e-15, 1e-9, -3e-6])
@pytest.mark.parametrize("statistics", ["poisson", "binomial"])
def test_a_dephased_warm_fringe_matches_its_closed_form(field, statistics):
    found = data(t1="inf", leakage=0, field=field, statistics=statistics, nv_minus_fraction=0.5)
    rate, visibility, contrast = 2 * np.pi * GAMMA * 0.6e-6, np.exp(-0.4), 0.4564 / 2
    apparent = (7910 + 217 * 0.01 - 0.17 * 0.001) / GAMMA
    phase = rate * (field + apparent)
    detected = (1 + contrast * visibility * np.sin(phase)) / 2
    variance = detected if statistics == "poisson" else detected * (1 - detected)
    shot_noise = np.sqrt(variance / 5e6) / (contrast * visibility * rate * np.cos(phase) / 2)
    bias = (visibility * np.sin(phase) - np.sin(rate * field)) / (rate * np.cos(rate * field))
    expected = [
        shot_noise * np.sqrt(1.6e-6),
        bias,
        shot_noise,
        np.hypot(bias, shot_noise),
        np.hypot(bias, shot_noise) / 1e-6,
    ]
    assert_allclose(
        [found[name] for name in ("sensitivity", "bias", "shot_noise", "rmse", "nrmse")], expected, rtol=1e-12
    )


def test_the_papers_coalitions_without_leakage():
    printed = {
        "ideal": (16.59, 0),
        "relaxation": (16.59, -0.57),
        "dephasing+relaxation+thermal": (24.87, 188.22),
    }
    found = data().sel(coalition=list(printed))
    assert_allclose(
        np.c_[found.coalition_sensitivity * 1e12, found.coalition_bias * 1e9],
        list(printed.values()),
        atol=0.011,
    )


def test_each_metric_has_its_own_limiter():
    limiters = qtwin.budget("nv-paper").limiters()
    assert [limiters[name].item() for name in limiters] == ["dephasing", "thermal", "leakage"]


@pytest.mark.parametrize(
    "mechanism, fix", [("dephasing", "t2_star"), ("leakage", "leakage"), ("relaxation", "t1")]
)
def test_the_gain_from_a_fix_is_the_budget_of_the_fixed_device(mechanism, fix):
    before, after = data("nv-lab").sel(mechanism=mechanism), data("nv-lab", **{fix: PERFECT[fix]})
    assert_allclose(
        [before.sensitivity_without, before.bias_without], [after.sensitivity, after.bias], rtol=1e-10
    )


def test_interactions_follow_from_the_coalitions():
    result = qtwin.budget(qtwin.load("nv-paper", t1="inf", leakage=0))
    v, found = result.data.coalition_bias.to_series(), result.interactions()
    together = v["dephasing+thermal"] - v["dephasing"] - v["thermal"]
    assert_allclose(
        found.bias_interaction.sel(mechanism="thermal", partner="dephasing"), together, rtol=1e-10
    )
    assert_allclose(found.bias_residual, -together, rtol=1e-10)


def test_calibrating_on_the_device_leaves_the_thermal_shift():
    assert_allclose(data(calibration="device").bias, 282.19e-9, rtol=1e-4)
    assert data(calibration="device", temperature_offset=0).bias == 0


def test_stress_is_a_mechanism_only_when_there_is_some():
    assert "stress" not in data().mechanism
    assert_allclose(
        data(**PERFECT, stress="1 kPa").bias_share.sel(mechanism="stress"), -14.58 / GAMMA, rtol=1e-7
    )


DRIFTS = {
    "field": 1e-8,
    "tau": 1e-10,
    "dead_time": 1e-9,
    "t2_star": 1e-10,
    "t1": 1e-6,
    "leakage": 1e-6,
    "laser_power": 1e-7,
    "temperature": 0.05,
    "temperature_offset": 1e-2,
    "nv_minus_fraction": 1e-4,
    "photons": 1.0,
    "readout_window": 1e-10,
}


@pytest.mark.parametrize(
    "settings, drifts",
    [
        ({}, DRIFTS),
        (
            {"excited_state": "full", "temperature": 350, "hopping_cap": 1e9},
            {
                "strain": 1e6,
                "strain_angle": 1e-3,
                "bias_field": 3e-8,
                "hopping_cap": 1e6,
                "temperature": 0.05,
            },
        ),
    ],
    ids=["secular", "full"],
)
def test_robustness_from_tangents_matches_finite_differences(settings, drifts):
    base = {"leakage": 1e-2, "field": 1e-6, "strain_angle": 0.3, "strain": 2e9, "drift": {}}
    device = qtwin.load("nv-lab", **base, **settings)
    found = drift_responses(qtwin.load(device, drift=drifts), ndim=0)
    for response, (name, step) in zip(found, sorted(drifts.items()), strict=True):
        drifted = device.as_baseline().with_values({name: device.get(name) + np.array([-step, step])})
        low, high = sensitivity(drifted)
        assert_allclose(response, np.log(high / low) / 2, rtol=1e-4, err_msg=name)


def test_correlated_drifts_can_cancel():
    drift = {"drift.photons": "2 %", "drift.dead_time": 0.032e-6}
    device = qtwin.load(qtwin.load("nv-paper", drift={}), **drift)
    found = [
        float(data_.robustness) ** 2 - 1
        for data_ in (
            qtwin.budget(qtwin.load(device, drift_correlation={"photons+dead_time": c})).data
            for c in (-1, 0, 1)
        )
    ]
    assert_allclose(found, [4e-4, 2e-4, 0], atol=1e-15)


def test_the_tangent_in_leakage_is_finite_at_zero_leakage():
    at_zero, nearby = (float(data(leakage=x).robustness) - 1 for x in (0, 1e-12))
    assert_allclose(at_zero, nearby, rtol=1e-6)
    assert at_zero > 1e-4


@pytest.mark.parametrize(
    "drift", [{}, dict.fromkeys(["field", "leakage", "t1", "t2_star", "temperature_offset"], 0)]
)
def test_no_drift_at_all(drift):
    result = qtwin.budget(qtwin.load("nv-paper", drift=drift))
    assert (result.data.robustness, result.limiters().robustness) == (1, "none")
    assert not result.data.robustness_share.any()


@pytest.mark.parametrize(
    "settings, reason",
    [
        ({"contrast": 0}, "no contrast"),
        ({"t2_star": "1 fs"}, "no coherence"),
        ({"field": 1 / (4 * GAMMA * 0.6e-6), "drift": {}, **PERFECT}, "top of the fringe"),
        ({"field": "20 uT"}, "top of the fringe"),
        ({"temperature": "280 K"}, "extrapolated"),
        ({"temperature": "100 K", "temperature_offset": 0, "drift": {}}, "secular"),
    ],
)
def test_a_budget_with_a_caution_gives_its_reason_and_no_nan(settings, reason):
    with pytest.warns(qtwin.PhysicsWarning, match=reason):
        result = qtwin.budget(qtwin.load("nv-paper", **settings))
    assert not any(array.isnull().any() for array in result.data.values())
    assert "nan" not in repr(result)
    assert reason in result.warnings[0]


def test_shares_that_cancel_are_not_given_in_per_cent():
    text = repr(qtwin.budget(qtwin.load("nv-paper", tau="2.89 us")))
    assert "%" not in text[: text.index("Robustness")]


def test_a_keyword_cannot_drift():
    with pytest.raises(qtwin.InputError, match="cannot drift while it is 'model'"):
        data("nv-lab", drift={"contrast": "1 %"})
