import numpy as np
import pytest
from numpy.testing import assert_allclose

from qtwin_support.errors import InputError, PhysicsWarning
from qtwin_support.lab import fit_curve

GAMMA, D = 2.003 * 13.99624493e3, 2870.0  # MHz/T, MHz
AXES = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
WIDE, NARROW = np.linspace(2650, 3100, 900), np.linspace(2820, 2920, 800)
TRIPLET, DOUBLET = (-2.16, 0, 2.16), (-1.515, 1.515)


def centres(field, splitting=D, axes=AXES):
    """The transitions in each centre's own frame, with the usual spin matrices."""
    along, across = GAMMA * axes @ field, GAMMA * np.linalg.norm(np.cross(axes, field), axis=1) / np.sqrt(2)
    levels = np.linalg.eigvalsh(
        [
            [[splitting + z, x, 0], [x, 0, x], [0, x, splitting - z]]
            for z, x in zip(along, across, strict=True)
        ]
    )
    return np.sort((levels[:, 1:] - levels[:, :1]).ravel())


def dips(f, places, width, depths=0.01, pattern=(0,)):
    u = 2 * (f[:, None, None] - np.array(places)[:, None] - np.array(pattern)) / width
    return (depths / (1 + u**2).transpose(0, 2, 1)).sum(axis=(1, 2))


@pytest.fixture
def fit(record):
    def fitted(f, y, sigma=2e-4, seed=0, heading="signal_V", **options):
        y = np.random.default_rng(seed).normal(y, sigma)
        return fit_curve("odmr", record(f"frequency_MHz {heading}", f, y), **options)

    return fitted


def pulls(lines, name, truth):
    return np.array(
        [(line[name].value - x) / line[name].error for line, x in np.broadcast(np.array(lines), truth)]
    )


@pytest.mark.parametrize("count", range(1, 9))
@pytest.mark.filterwarnings("ignore:.*coincide")
def test_the_number_of_lines_is_found_on_a_slope(fit, count):
    rng = np.random.default_rng(count)
    places, depths = 2700 + np.cumsum(rng.uniform(8, 45, count)), rng.uniform(0.004, 0.02, count)
    found = fit(WIDE, (0.8 + 1e-4 * (WIDE - D)) * (1 - dips(WIDE, places, 7, depths)))
    assert len(found.lines) == count
    for name, truth in {"centre": places * 1e6, "linewidth": 7e6, "dip": depths}.items():
        assert np.abs(pulls(found.lines, name, truth)).max() < 4
    assert abs(found.parameters["level"].value - 0.8 - 1e-4 * (places[depths.argmax()] - D)) < 1e-4


def test_errors_match_the_scatter_of_repeats(fit):
    f, places = NARROW[::4], centres(1.2e-3 * AXES[0], axes=AXES[:1])
    fits = [fit(f, 2 * (1 - dips(f, places, 6, 0.02)), 2e-3, seed, hyperfine="none") for seed in range(20)]
    lines = [line for found in fits for line in found.lines]
    for name, truth in {
        "centre": np.tile(places * 1e6, 20),
        "linewidth": 6e6,
        "dip": 0.02,
        "level": 2,
    }.items():
        assert_allclose(np.sqrt(np.mean(pulls(lines, name, truth) ** 2)), 1, atol=0.35)
    assert_allclose(np.std([x.field.value for x in fits]), fits[0].field.error, rtol=0.4, atol=0)


@pytest.mark.parametrize("pattern", [(0,), TRIPLET, DOUBLET, np.add.outer(TRIPLET, TRIPLET).ravel()])
@pytest.mark.parametrize("derivative", [False, True])
def test_a_multiplet_is_one_line_in_dips_or_from_a_lock_in(fit, pattern, derivative):
    places = [2841.0, 2899.0]
    y = dips(NARROW, places, 1.1, np.array([0.01, 0.007]), pattern)
    if derivative:
        y = (y - dips(NARROW - 1e-4, places, 1.1, np.array([0.01, 0.007]), pattern)) / 1e-4
    found = fit(NARROW, y if derivative else 1 - y)
    assert len(found.lines) == 2
    assert np.abs(pulls(found.lines, "centre", np.array(places) * 1e6)).max() < 4
    assert np.abs(pulls(found.lines, "linewidth", 1.1e6)).max() < 4
    assert ("derivative" in found.model, "dip" in found.parameters) == (derivative, not derivative)
    assert ("hyperfine" in found.parameters) == (len(pattern) > 1)


@pytest.mark.parametrize("heights", [(0.009, 0.01, 0.011), (0.005, 0.01, 0.02)])
def test_the_uneven_triplets_of_a_polarised_nucleus_are_lines_too(fit, heights):
    places = np.add.outer([2840, 2900], TRIPLET).ravel()
    found = fit(NARROW, 1 - dips(NARROW, places, 0.9, np.r_[heights, heights[::-1]]), 5e-5)
    assert len(found.lines) == 2
    assert np.abs(pulls(found.lines, "centre", [2840e6, 2900e6])).max() < 4
    assert np.abs(pulls(found.lines, "dip", max(heights))).max() < 4


@pytest.mark.parametrize("seed", [0, 3])
def test_a_comb_of_equal_lines_that_fills_the_sweep(fit, seed):
    f = np.linspace(2800, 2940, 141)
    assert fit(f, 1 - dips(f, 2812 + 16.5 * np.arange(8), 9), seed=seed).model.startswith("8 Lorentzian dips")


def test_a_ripple_in_the_baseline_is_no_line(fit):
    f = np.linspace(2800, 2940, 141)
    found = fit(f, 1 - dips(f, [2840, 2900], 8) + 1e-3 * np.sin(f / 9), 1e-4)
    assert_allclose(megahertz(found, "linewidth"), 8, rtol=0.08)
    assert_allclose([line["centre"].value for line in found.lines], [2840e6, 2900e6], atol=5e5, rtol=0)


def test_filtered_noise_is_named_and_widens_the_errors(fit):
    filtered = np.convolve(np.random.default_rng(1).normal(0, 1e-4, 939), 0.8 ** np.arange(40), "valid")
    with pytest.warns(PhysicsWarning, match="pattern"):
        found = fit(WIDE, 1 - dips(WIDE, [2840, 2900], 8) + filtered, 0)
    assert not found.objection and np.abs(pulls(found.lines, "centre", [2840e6, 2900e6])).max() < 3


def test_two_lines_that_overlap_stay_two(fit):
    f = np.linspace(2800, 2940, 141)
    found = fit(f, 1 - dips(f, [2866, 2873], 10), 1e-4)
    assert np.abs(pulls(found.lines, "centre", [2866e6, 2873e6])).max() < 4


def test_a_blended_multiplet_has_the_width_and_the_dip_that_one_sees(fit):
    y = dips(NARROW, [2860], 4.5, 0.01, TRIPLET)
    found = fit(NARROW, 1 - y, 1e-5).parameters
    assert_allclose(found["dip"].value, y.max(), rtol=2e-3)
    assert_allclose(found["linewidth"].value, 1e6 * np.ptp(NARROW[y > y.max() / 2]), rtol=0.04)


def test_lines_that_are_not_lorentzian_are_not_mended_with_more_lines(fit):
    y = sum(0.01 * 2 ** -((2 * (WIDE - place) / 12) ** 2) for place in (2780, 2960))
    found = fit(WIDE, 1 - y + 1e-7 * (WIDE - D) ** 2, 5e-5)
    assert len(found.lines) == 2 and "curved" in found.model
    assert_allclose(
        [found.parameters[name].value for name in ("linewidth", "gaussian")], [12e6, 1], rtol=0.02
    )


def test_eight_lines_give_the_vector_and_the_splitting(fit):
    field = np.array([-1.4e-3, 5.9e-3, 2.9e-3])
    found = fit(WIDE, 1 - dips(WIDE, centres(field, 2866.0), 6))
    truth = {"field": np.linalg.norm(field), "field_x": 5.9e-3, "field_z": 1.4e-3, "splitting": 2866e6}
    for name, value in truth.items():
        assert (
            abs(found.field_estimates[name].value - value)
            < 4 * found.field_estimates[name].error
            < 0.01 * value
        )
    assert found.to_dict()["field"]["value"] == found.field.value
    assert "signs" in str(found)


@pytest.mark.parametrize(
    ("direction", "count"), [((1, 1, 1), 4), ((3, 1, 0), 4), ((4, 1, 1), 6), ((1, 1, 0), 3)]
)
def test_lines_that_coincide_give_the_field_with_a_caution(fit, direction, count):
    field = 4e-3 * np.array(direction) / np.linalg.norm(direction)
    with pytest.warns(PhysicsWarning, match="coincide"):
        found = fit(WIDE, 1 - dips(WIDE, centres(field), 12), 4e-4)
    assert len(found.lines) == count
    assert abs(found.field.value - 4e-3) < 3 * found.field.error < 3e-4


def test_a_pair_gives_the_axial_field_beyond_perturbation_theory(fit):
    f, field = np.linspace(2400, 3500, 1100), np.array([0.020, 0, 0.008])
    found = fit(f, 1 - dips(f, centres(field, axes=np.eye(3)[2:]), 8)).field_estimates
    assert_allclose(found["field"].value, 0.008, rtol=1e-3)
    assert_allclose(found["magnitude"].value, np.linalg.norm(field), rtol=1e-3)


@pytest.mark.parametrize(
    ("places", "reason"),
    [
        ([2800], "One line"),
        ([2866, 2874], "Strain"),
        ([2700, 2800], "one orientation"),
        ([2700, 2750, 2820], "No field"),
    ],
)
def test_lines_that_give_no_field_say_why(fit, places, reason):
    found = fit(WIDE, 1 - dips(WIDE, places, 6))
    assert len(found.lines) == len(places)
    assert found.field is None and "field" not in found.to_dict() and reason in found.ambiguity


def test_spikes_and_a_missing_level_are_named(fit):
    y = 1 - dips(WIDE, [2800], 8)
    with pytest.warns(PhysicsWarning, match="2 lone point"):
        assert len(fit(WIDE, np.where(np.isin(np.arange(900), [0, 500]), 0, y)).lines) == 1
    with pytest.warns(PhysicsWarning, match="no dip"):
        assert_allclose(fit(WIDE, 1 - y).parameters["height"].value, 0.01, rtol=0.03)


def test_noise_is_no_line_even_if_it_is_filtered(fit):
    filtered = np.convolve(np.random.default_rng(1).normal(0, 1e-3, 939), 0.8 ** np.arange(40), "valid")
    for y in (np.ones(900), 1 + filtered):
        with pytest.raises(InputError, match="no line"):
            fit(WIDE, y)


def test_the_number_of_lines_can_be_given(fit):
    assert len(fit(WIDE, 1 - dips(WIDE, [2800, 2802], 8), 1e-5, lines=2, hyperfine="none").lines) == 2
    with pytest.raises(InputError, match="whole number"):
        fit(WIDE, 1 + WIDE, lines=1.5)


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_a_coarse_sweep_with_fine_steps_on_each_line(fit, jitter):
    places = np.array([2750.3, 2990.1])
    coarse = np.linspace(2700, 3040, 600) + np.random.default_rng(1).uniform(-jitter, jitter, 600)
    f = np.sort([*coarse, *np.add.outer(places, np.linspace(-1.5, 1.5, 61)).ravel()])
    found = fit(f, 1 - dips(f, places, 0.5))
    assert not found.objection and len(found.lines) == 2
    assert np.abs(pulls(found.lines, "linewidth", 0.5e6)).max() < 3


def megahertz(found, name="centre"):
    return np.array([line[name].value for line in found.lines]) / 1e6


def slopes(f, places, width):
    """The derivative of Lorentzians, with a swing of about one."""
    u = 2 * (f[:, None] - np.array(places)) / width
    return (-2 * u / (1 + u**2) ** 2).sum(axis=1)


@pytest.mark.parametrize("seed", range(4))
def test_two_noisy_dips_in_a_count_rate_are_no_derivative_and_no_peaks(fit, seed):
    f = np.linspace(2850, 2890, 58)
    found = fit(f, 3e4 * (1 - dips(f, [2865, 2874], 8, 0.07)), 300, seed)
    assert "dip" in found.parameters
    assert_allclose(megahertz(found), [2865, 2874], atol=1.2, rtol=0)


@pytest.mark.parametrize(
    ("pattern", "width"),
    [(TRIPLET, 3.6), (DOUBLET, 4.2), (np.linspace(-3, 3, 21), 4), (np.linspace(-8, 8, 41), 7)],
)
def test_a_flat_top_names_no_nucleus_and_is_one_line(fit, pattern, width):
    f = np.linspace(2760, 2980, 221)
    one = dips(f, [2800], width, 0.03 / len(pattern), pattern)
    found = fit(f, 1 - one - dips(f, [2940], 1.1 * width, 0.025 / len(pattern), pattern), 1e-4)
    assert "N" not in found.model and "hyperfine" not in found.parameters
    fine = np.linspace(2780, 2820, 2000)
    seen = dips(fine, [2800], width, 1, pattern)
    assert_allclose(
        megahertz(found, "linewidth"), np.ptp(fine[seen > seen.max() / 2]) * np.array([1, 1.04]), rtol=0.06
    )


@pytest.mark.parametrize(
    "baseline",
    [
        0.08 * np.exp(-(((WIDE - 2930) / 80) ** 2)),
        -0.15 / (1 + ((WIDE - 2860) / 110) ** 2),
        0.03 * np.sin(WIDE / 25),
        0.1 * np.exp((2650 - WIDE) / 70),
        0.04 * np.tanh((WIDE - 2880) / 40),
    ],
    ids=["hump", "sag", "standing wave", "warming up", "step"],
)
@pytest.mark.filterwarnings("ignore:.*swells")
def test_a_smooth_baseline_neither_hides_lines_nor_becomes_one(fit, baseline):
    found = fit(WIDE, (1 + baseline) * (1 - dips(WIDE, [2790, 2950], 8, 0.02)), 5e-4)
    assert_allclose(megahertz(found), [2790, 2950], atol=0.3, rtol=0)
    assert_allclose(megahertz(found, "linewidth"), 8, rtol=0.08)
    assert_allclose(found.parameters["dip"].value, 0.02, rtol=0.06)
    assert not found.objection


@pytest.mark.parametrize(
    ("places", "baseline"),
    [
        (centres(np.array([3.4e-3, 1.8e-3, 0.7e-3])), 0.05 * np.exp(-(((WIDE - 2900) / 90) ** 2))),
        ([2805, 2935], -0.1 / (1 + ((WIDE - 2840) / 100) ** 2)),
    ],
    ids=["a comb on a hump", "a pair in a sag"],
)
@pytest.mark.filterwarnings("ignore:.*swells")
def test_a_baseline_may_be_many_times_as_tall_as_the_lines(fit, places, baseline):
    found = fit(WIDE, 1 + baseline - dips(WIDE, places, 9), 3e-4)
    assert_allclose(megahertz(found), places, atol=0.4, rtol=0)


def test_a_lone_line_on_a_curved_baseline_asks_after_its_partner(fit):
    with pytest.warns(PhysicsWarning, match="partner near 2.79 GHz"):
        found = fit(WIDE, 1 - dips(WIDE, [2950], 8, 0.02) - dips(WIDE, [2790], 90, 0.006))
    assert len(found.lines) == 1


def test_a_line_that_a_slow_filter_skews_is_not_written(fit):
    with pytest.warns(PhysicsWarning, match="misses"):
        assert fit(
            NARROW, 1 - np.convolve(dips(NARROW, [2850], 3), 0.05 * 0.95 ** np.arange(200))[:800], 1e-4
        ).objection


def test_a_sag_alone_is_not_written(fit):
    with pytest.warns(PhysicsWarning, match="may be the baseline"):
        assert fit(WIDE, 1 - dips(WIDE, [2860], 150, 0.1)).objection


@pytest.mark.parametrize(("places", "width"), [([2867, 2873], 4), ([2850], 5), ([2842, 2898], 6)])
def test_the_magnitude_of_a_lock_in_has_its_lines_between_the_lobes(fit, places, width):
    f, noise = NARROW[::2], np.random.default_rng(0).normal(0, 0.02, (2, 400))
    found = fit(f, np.hypot(slopes(f, places, width) + noise[0], noise[1]), 0)
    assert found.model.startswith("the magnitude") and (found.field is None) == (np.ptp(places) < 20)
    assert_allclose(megahertz(found), places, atol=0.15, rtol=0)
    assert_allclose(megahertz(found, "linewidth"), width, rtol=0.06)


def test_the_magnitude_under_amplitude_modulation_is_peaks(fit):
    f, noise = NARROW[::4], np.random.default_rng(0).normal(0, 0.02, (2, 200))
    with pytest.warns(PhysicsWarning, match="no dip"):
        found = fit(f, np.hypot(dips(f, [2865, 2875], 5, 1) + noise[0], noise[1]), 0)
    assert_allclose(megahertz(found), [2865, 2875], atol=0.15, rtol=0)


@pytest.mark.parametrize(("depth", "width"), [(0.001, 6), (0.006, 1.5)])
@pytest.mark.parametrize("axes", [AXES, np.eye(3)[:1]], ids=["eight", "two"])
def test_a_faint_spur_does_not_cost_the_field(fit, axes, depth, width):
    field = np.array([5.9e-3, 2.9e-3, 1.4e-3]) if len(axes) > 1 else np.array([3e-3, 0, 0])
    with pytest.warns(PhysicsWarning, match=r"faint at 2\.8[89]"):
        found = fit(
            WIDE, 1 - dips(WIDE, centres(field, axes=axes), 6) - dips(WIDE, [2888], width, depth), 1e-4
        )
    assert len(found.lines) == 2 * len(axes)
    assert_allclose(found.field.value, np.linalg.norm(field), rtol=2e-3)


def test_lines_within_the_reach_of_strain_give_no_field(fit):
    with pytest.warns(PhysicsWarning, match="shoulders"):
        found = fit(NARROW, 1 - dips(NARROW, [2862, 2867.5, 2872.5, 2878], 2), 1e-4)
    assert len(found.lines) == 4 and found.field is None


def test_a_spectrum_that_the_model_misses_is_not_written(fit):
    with pytest.warns(PhysicsWarning):
        found = fit(NARROW, 1 - dips(NARROW, [2840, 2900], 6), lines=1)
    assert "misses" in found.objection


def test_a_signal_is_divided_by_its_reference_where_the_file_does_so(record):
    f = NARROW[::4]
    reference = np.random.default_rng(0).normal(1e5, 2e3, f.size)
    ratio = np.random.default_rng(1).normal(1 - dips(f, [2850], 6), 2e-4)
    found = fit_curve("odmr", record("f_MHz on(cps) off(cps) ratio", f, ratio * reference, reference, ratio))
    assert "'on over off" in found.read
    assert_allclose([found.parameters[name].value for name in ("dip", "level")], [0.01, 1e5], rtol=0.03)
