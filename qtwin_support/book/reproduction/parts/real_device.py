"""The budget of a real device: the paper's Fig. 4."""

from tempfile import TemporaryDirectory

from qtwin_support.book.reproduction import explanations as why
from qtwin_support.book.reproduction.explanations import DIAMONDS
from qtwin_support.book.reproduction.row import Place, Row
from qtwin_support.book.reproduction.twin import NANO, Twin
from qtwin_support.book.stand_in_device import write_stand_in_device
from qtwin_support.sensors.loading.build import load
from qtwin_support.studies.budget import budget

CHARGE, LIGHT, METRICS, SHARES, ACCURACY = (Place(f"Fig. 4{panel}", "paper/real-device") for panel in "abcde")
METHODS = Place("Methods", "paper/real-device")
_MEGAWATT_PER_CM2 = 1e10

# The stand-in diamonds are built from some of these, so to set them side by side would show nothing.
_MEASURED = [
    (CHARGE, "NV⁻ fraction of the 0.3 ppm diamond, dim to bright", "0.59 to 0.085"),
    (CHARGE, "NV⁻ fraction of the 4.5 ppm diamond, dim to bright", "0.73 to 0.25"),
    (CHARGE, "Ratio of the two NV⁻ fractions in bright light", "~3"),
    (LIGHT, "Saturation intensities (MW/cm²)", "2.8 and 7.6"),
    (LIGHT, "4.5 ppm, dim light: photons in a shot", "~125"),
    (LIGHT, "4.5 ppm, dim light: gain in contrast", "4"),
    (LIGHT, "4.5 ppm, dim light: deficit of photons", "240"),
    (METRICS, "4.5 ppm, dim light: loss of sensitivity", "~4"),
    (ACCURACY, "Ratio of the bias to the shot noise", "10 to 100"),
    (METHODS, "Gap between the RMSE and the sum in quadrature (%)", "0.2"),
]


def rows(twin: Twin) -> list[Row]:
    dim, bright = (twin.optical_contrast(laser_power=power) for power in ("0.1 mW", "50 mW"))
    bias = budget(twin.varied(calibration="device", leakage=0)).data.bias
    return [
        LIGHT.row("Optical contrast at 0.1 mW", "0.52", dim, why=why.HOPPING_CAP),
        LIGHT.row("Optical contrast at 50 mW", "0.38", bright, why=why.HOPPING_CAP),
        ACCURACY.row("Bias of a calibrated sensor that is 0.1 K warm (nT)", "~282", bias / NANO),
        *(place.row(what, printed, needs=DIAMONDS) for place, what, printed in _MEASURED),
        *_from_the_stand_in(),
    ]


def _from_the_stand_in() -> list[Row]:
    with TemporaryDirectory() as folder:
        file = write_stand_in_device("0.3 ppm", folder)
        # As in the chapter: the paper's photon count, at the temperature of the calibration.
        result = budget(load(file, readout="fringe", temperature_offset=0))
    data, best = result.data, result.optimum().intensity / _MEGAWATT_PER_CM2
    floor = 100 * data.coalition_sensitivity[0] / data.sensitivity
    charge = 100 * data.sensitivity_share.loc["charge"] / data.sensitivity
    left_out = result.interactions().sensitivity_leave_one_out - data.sensitivity_share
    miss = 100 * abs(left_out / data.sensitivity).max()
    return [
        METRICS.row("0.3 ppm: best intensity (MW/cm²)", "~2.2", best, needs=DIAMONDS),
        SHARES.row("0.3 ppm: shot floor in dim light (%)", "32", floor[0], needs=DIAMONDS),
        SHARES.row("0.3 ppm: shot floor in bright light (%)", "3", floor[-1], needs=DIAMONDS),
        SHARES.row("0.3 ppm: charge share in dim light (%)", "33", charge[0], needs=DIAMONDS),
        SHARES.row("0.3 ppm: charge share in bright light (%)", "63", charge[-1], needs=DIAMONDS),
        METHODS.row("Greatest gap between leave-one-out and Shapley (% of η)", "~20", miss, needs=DIAMONDS),
    ]
