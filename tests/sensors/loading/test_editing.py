import pytest

from qtwin_support.errors import InputError, PhysicsWarning
from qtwin_support.lab.fits.estimates import Estimate, Fit
from qtwin_support.lab.fits.write_device import record_fit


def fitted(kind="ramsey", **parameters):
    return Fit(kind, "", parameters or {"t2_star": Estimate(1.8123e-6, 3.1e-8, "s")}, "", False, [])


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("tau: 1 us", "tau: 1 us\nt2_star: 1.812 us\nuncertainty: {t2_star: 0.031 us}"),
        (
            "# µ\nT2*: 1 us   # old\ndrift:\n  t2_star: 2 %\nuncertainty: {t1: 1 ms}  # mine",
            "# µ\nt2_star: 1.812 us   # old\ndrift:\n  t2_star: 2 %\n"
            "uncertainty: {t2_star: 0.031 us, t1: 1 ms}  # mine",
        ),
        (
            "uncertainty: {t1: 1 ms,\n  t2_star: 0,1 us}\nt2_star: 1 us",
            "uncertainty: {t1: 1 ms,\n  t2_star: 0.031 us}\nt2_star: 1.812 us",
        ),
        (
            "uncertainty:  # fits\n    t1: 1 ms\n# next\nt2_star: 1 us",
            "uncertainty:  # fits\n    t1: 1 ms\n    t2_star: 0.031 us\n# next\nt2_star: 1.812 us",
        ),
        (
            "t2_star: 1 us  # sourced: notebook 7",
            "t2_star: 1.812 us  # fitted, in place of 1 us  # sourced: notebook 7\n"
            "uncertainty: {t2_star: 0.031 us}",
        ),
        (
            "t2_star: 1 us  # sourced: balanced detection\ntau: 1 us  # illustrative",
            "t2_star: 1.812 us  # fitted\ntau: 1 us  # illustrative\nuncertainty: {t2_star: 0.031 us}",
        ),
        (
            "uncertainty:\n  t2_star: 1 us # a\nt2_star: 1 us",
            "uncertainty:\n  t2_star: 0.031 us # a\nt2_star: 1.812 us",
        ),
    ],
)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("cp1252", "\r\n"), ("utf-8-sig", "\r\n")]
)
@pytest.mark.filterwarnings("ignore:.*did not load before")
def test_only_the_two_values_change(tmp_path, before, after, encoding, newline):
    path = tmp_path / "device.yaml"
    path.write_text(f"{before}\n", encoding, newline=newline)
    record_fit(fitted(), path)
    assert path.read_bytes() == f"{after}\n".replace("\n", newline).encode(encoding)


def test_a_refusal_leaves_the_file_alone(device_file):
    for text, fit, cause in [
        ('{"tau": "1 us"}', fitted(), "cannot be edited safely"),
        ("tau: 1 us", fitted(t2_star=Estimate(1e-6, 2e-6, "s")), "not determined"),
        ("tau: 1 us", fitted("saturation"), "no parameter"),
    ]:
        path = device_file(text, head="")
        with pytest.raises(InputError, match=cause):
            record_fit(fit, path)
        assert path.read_text() == f"{text}\n"
        assert list(path.parent.iterdir()) == [path]


def test_a_contrast_that_would_be_diluted_twice_warns(device_file):
    with pytest.warns(PhysicsWarning, match="nv_minus_fraction of 0.7"):
        record_fit(fitted("contrast", contrast=Estimate(0.2, 0.01)), device_file("", head="extends: nv-lab"))
