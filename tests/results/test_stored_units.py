from pathlib import Path

import pint
import pytest
import xarray as xr

from qtwin_support.results.base import open_netcdf, write_netcdf

SAMPLES = sorted(Path(__file__).parents[1].glob("samples/*.nc"))
PINT = pint.get_application_registry()


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_pint_reads_each_stored_unit_and_the_file_opens_as_it_was(sample, tmp_path):
    old = open_netcdf(sample)
    write_netcdf(old, tmp_path / "new.nc")
    xr.testing.assert_identical(open_netcdf(tmp_path / "new.nc"), xr.load_dataset(sample))
    for name, stored in xr.load_dataset(tmp_path / "new.nc").variables.items():
        unit, per_root, _ = old[name].attrs.get("units", "").partition("/sqrt(Hz)")
        expected = PINT.Unit(unit) / PINT.hertz**0.5 if per_root else PINT.Unit(unit)
        assert PINT.Unit(stored.attrs.get("units", "")) == expected


def test_a_format_whose_units_are_fixed_gains_a_second_attribute(tmp_path):
    write_netcdf(xr.Dataset({"x": ((), 1.0, {"units": "T/sqrt(Hz)"})}), tmp_path / "a.nc", "pint_units")
    assert xr.load_dataset(tmp_path / "a.nc").x.attrs == {"units": "T/sqrt(Hz)", "pint_units": "T/Hz^0.5"}
