"""Metric-dependent attribution: the paper's Fig. 3 and the text about it."""

from qtwin_support.book.reproduction import explanations as why
from qtwin_support.book.reproduction.explanations import ARITHMETIC, CONTRAST, LEAK, RELAXATION
from qtwin_support.book.reproduction.row import Place, Row
from qtwin_support.book.reproduction.twin import MICRO, MILLI, NANO, PICO, Twin
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO
from qtwin_support.sensors.nv.rates import thermal_shift
from qtwin_support.studies.uncertainty import resampled_intervals

WAITS, BARS, MAPS = (Place(f"Fig. 3{panel}", "paper/attribution") for panel in "abc")


def rows(twin: Twin) -> list[Row]:
    return [*_sensitivity(twin), *_accuracy(twin), *_robustness(twin), *_maps(twin)]


def _sensitivity(twin: Twin) -> list[Row]:
    eta, shares = twin.waits.sensitivity, twin.waits.sensitivity_share
    percent = (100 * shares / shares.sum("mechanism")).loc
    minor = abs(percent[["thermal", "relaxation"]]).max()
    return [
        WAITS.row("Best sensitivity over all waits (pT/√Hz)", "~24", eta.min() / PICO, CONTRAST, LEAK),
        WAITS.row("Wait that gives the best sensitivity (µs)", "~1", eta.idxmin() / MICRO, LEAK),
        WAITS.row("Dephasing's share at the shortest wait (%)", "~89", percent["dephasing"][0], LEAK),
        WAITS.row("Dephasing's share at the longest wait (%)", "83", percent["dephasing"][-1], LEAK),
        WAITS.row("Leakage's share at the shortest wait (%)", "9", percent["leakage"][0], LEAK),
        WAITS.row("Leakage's share at the longest wait (%)", "15", percent["leakage"][-1], LEAK),
        WAITS.row("Largest thermal or relaxation share (%)", "<2", minor, LEAK, RELAXATION),
    ]


def _accuracy(twin: Twin) -> list[Row]:
    warming = twin.device.get("temperature_offset")
    shift = thermal_shift(twin.device.get("temperature"), warming)
    false_field, bias = -shift / GYROMAGNETIC_RATIO / NANO, twin.waits.bias
    leads = resampled_intervals(twin.device, draws=500).bias_leads.loc["thermal"]
    return [
        WAITS.row("Shift of the splitting by 0.1 K (kHz)", "~-7.9", shift / 1e3, no_result=ARITHMETIC),
        WAITS.row("Magnetic field that 0.1 K imitates (nT)", "282", false_field, no_result=ARITHMETIC),
        BARS.row(
            "Warming that reads as 1 nT (mK)", "0.35", warming / false_field / MILLI, no_result=ARITHMETIC
        ),
        WAITS.row("Greatest bias over all waits (nT)", "~282", bias.max() / NANO, why=why.NET_BIAS),
        WAITS.row(
            "Wait at which the bias vanishes (µs)", "~2.5", abs(bias).idxmin() / MICRO, why=why.CANCELLATION
        ),
        WAITS.row(
            "Least RMSE (nT), which the paper calls a few",
            "<10",
            twin.waits.rmse.min() / NANO,
            why=why.ONE_SHOT,
        ),
        WAITS.row(
            "Wait that gives the least RMSE (µs)", "~2.5", twin.waits.rmse.idxmin() / MICRO, CONTRAST, LEAK
        ),
        BARS.row(
            "Resampled devices, of 500, whose accuracy is limited by warming",
            "500",
            round(500 * float(leads)),
            CONTRAST,
            LEAK,
        ),
    ]


def _robustness(twin: Twin) -> list[Row]:
    index, share = twin.waits.robustness, twin.point.data.robustness_share.loc["leakage"]
    return [
        WAITS.row("Robustness at the shortest wait", "1.00", index[0], LEAK),
        WAITS.row("Robustness at the longest wait", "~1.06", index[-1], LEAK),
        BARS.row("Leakage's share of the robustness (%)", "~96", 100 * share, LEAK),
    ]


def _maps(twin: Twin) -> list[Row]:
    data, limiters = twin.plane.data, twin.plane.limiters()
    dephased, leaky = (limiters.sensitivity == "dephasing").mean(), (limiters.robustness == "leakage").mean()
    thermal_edge = limiters.leakage.where(limiters.bias == "thermal").max("leakage").median()
    coherence_edge = limiters.t2_star.where(limiters.robustness == "t2_star").max("t2_star").median()
    return [
        MAPS.row("Part of the map where dephasing limits the sensitivity (%)", "57", 100 * dephased, LEAK),
        MAPS.row(
            "Best sensitivity on the map (pT/√Hz)", "18.4", data.sensitivity.min() / PICO, why=why.CORNER
        ),
        MAPS.row("Median leakage at which warming stops limiting the accuracy", "~3e-5", thermal_edge, LEAK),
        MAPS.row("Least bias on the map (nT)", "~7", abs(data.bias).min() / NANO, why=why.CANCELLATION),
        MAPS.row("Part of the map where leakage limits the robustness (%)", "78", 100 * leaky, LEAK),
        MAPS.row(
            "Median T₂* above which leakage limits the robustness (µs)", "~0.27", coherence_edge / MICRO, LEAK
        ),
    ]
