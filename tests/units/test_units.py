import math

import numpy as np
import pint
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from qtwin_support import InputError
from qtwin_support.units import Quantity, format_quantity, parsing, prefixed_unit, si_unit


@pytest.mark.parametrize(
    "text, unit, expected",
    [
        *(
            (text, "s", 1.5e-6)
            for text in (
                "1.5 us",
                "1.5 µs",
                "1.5 μs",
                "1,5 us",
                "1500ns",
                "1.5 US",
                "1.5e-6 s",
                " 1.5\u00a0usec ",
                "1.5 microseconds",
            )
        ),
        ("1e-6", "", 1e-6),
        ("1.0e6", "", 1e6),
        ("1,0E−5", "", 1e-5),
        ("0,500", "", 0.5),
        ("46 %", "", 0.46),
        ("-50 dB", "", 1e-5),
        ("3 ppm", "", 3e-6),
        ("10 dBm", "W", 0.01),
        *((text, "K", 300.15) for text in ("27 degC", "27 °C", "27℃", "27 ºC", "80.6 degF", "300.15 K")),
        ("30 G", "T", 3e-3),
        ("5 mG", "T", 5e-7),
        ("10 MHz", "Hz", 1e7),
        ("10 ghz", "Hz", 1e10),
        ("6.283185307179586e7 rad/s", "Hz", 1e7),
        ("90 deg", "rad", math.pi / 2),
        ("90°", "rad", math.pi / 2),
        *((text, "1/s", 1e9) for text in ("1e9 /s", "1e9 1/s", "1e9 s^-1", "1000 us⁻¹", "1 GHz")),
        *(
            (text, "T/sqrt(Hz)", 1e-8)
            for text in ("10 nT/sqrt(Hz)", "10 nT/√Hz", "10 nT / rtHz", "10 nT Hz^-0.5")
        ),
        ("1 nT^2/Hz", "T^2/Hz", 1e-18),
        ("0", "T", 0),
    ],
)
def test_spellings(text, unit, expected):
    assert_allclose(Quantity(unit).parse(text), expected, rtol=1e-14)


def test_an_offset_in_celsius_is_a_difference():
    assert Quantity("K", difference=True).parse("0.1 degC") == 0.1


@pytest.mark.parametrize(
    "text, unit, message",
    [
        ("1.5", "s", "no unit"),
        ("0.3", "rad", "no unit"),
        ("1.5 mT", "s", "converts to s"),
        ("1,500 ns", "s", "thousands or decimals"),
        ("1.500,5 ns", "s", "not a number"),
        ("1 500 ns", "s", "not a number"),
        ("10 mhz", "Hz", "mHz or MHz"),
        ("1e9 rad/s", "1/s", "converts to 1/s"),
        ("-50 dB", "W", "converts to W"),
        ("9999 dB", "", "too large"),
        ("nan", "", "not a number"),
        ("inf", "s", "finite"),
        ("1e-300 s", "s", "size between"),
        ("1 s**9**9**9", "s", "converts to s"),
        ("1 s*exit()", "s", "converts to s"),
        ("1" * 200, "", "longer than"),
        (True, "", "one number"),
        ([1, 2], "", "sweep"),
    ],
)
def test_refusals(text, unit, message):
    with pytest.raises(InputError, match=message):
        Quantity(unit).parse(text)


def test_python_values_keep_their_units():
    time = Quantity("s")
    values = [2e-6, np.float64(2e-6), pint.Quantity(2, "us"), xr.DataArray(2.0, attrs={"units": "us"})]
    assert [time.parse(x) for x in values] == [2e-6] * 4


@given(st.floats(1e-30, 1e20), st.sampled_from(["", "s", "K", "1/s", "T/sqrt(Hz)"]))
def test_text_reads_back_to_the_last_bit(number, unit):
    assert Quantity(unit).parse(Quantity(unit).text(number)) == number


def test_formatting():
    cases = [(2.598e-11, "T/sqrt(Hz)"), (-1e-3, "K"), (0.0, "T"), (math.inf, "s"), (1e9, "1/s")]
    assert [format_quantity(*case) for case in cases] == [
        "25.98 pT/√Hz",
        "-1 mK",
        "0 T",
        "inf s",
        "1e+09 1/s",
    ]


@pytest.mark.parametrize(
    "unit, si",
    [
        ("mV/cm", "V/m"),
        ("µGal/√Hz", "m/s^2/sqrt(Hz)"),
        ("m s^-2", "m/s^2"),
        ("MHz*cm^2/V^2", "Hz*m^2/V^2"),
        ("deg/h", "rad/s"),
        ("ppm/K", "1/K"),
        ("mW/cm²", "W/m^2"),
        ("mg", "kg"),
        ("zN", "N"),
        ("meV", "J"),
        ("kΩ", "ohm"),
    ],
)
def test_the_si_unit_of_a_declaration_agrees_with_pint(unit, si):
    assert si_unit(unit) == si
    written, target = (x.replace("√Hz", "Hz^0.5").replace("sqrt(Hz)", "Hz^0.5") for x in (unit, si))
    assert_allclose(Quantity(si).parse(f"3 {unit}"), pint.Quantity(3, written).m_as(target), rtol=1e-14)


def test_any_unit_is_scaled_for_a_table():
    cases = [(3e-17, "1"), (3e-17, "1/sqrt(Hz)"), (2e-22, "N"), (4e-26, "kg"), (5e17, "1/m^3"), (1e-5, "1")]
    shown = ["×10⁻¹⁸", "×10⁻¹⁸/√Hz", "yN", "×10⁻²⁷ kg", "×10¹⁵/m³", ""]
    assert [prefixed_unit(*case)[1] for case in cases] == shown
    assert prefixed_unit(1e-5, "1/sqrt(Hz)") == (1e-6, "×10⁻⁶/√Hz")
    assert [format_quantity(2e-4, unit) for unit in ("V/m", "m^2", "kg")] == [
        "200 µV/m",
        "0.0002 m²",
        "0.0002 kg",
    ]


def test_the_table_of_prefixes_gives_what_pint_gives():
    pairs = [(prefix + unit, unit) for prefix in parsing._PREFIXES for unit in parsing._PREFIXED]
    for unit, target in [*pairs, *((unit, "") for unit in parsing._FRACTIONS)]:
        assert parsing._convert(unit, target) == parsing._convert_by_pint(unit, target), unit
