"""The paper's Note 4: its tables of coalitions and of interactions, and the text about them."""

import numpy as np

from qtwin_support.book.reproduction import explanations as why
from qtwin_support.book.reproduction.explanations import (
    ARITHMETIC,
    CONTRAST,
    FIXED_AN_INPUT,
    LEAK,
    RELAXATION,
    RESTATED,
)
from qtwin_support.book.reproduction.row import Explanation, Place, Row
from qtwin_support.book.reproduction.twin import NANO, PICO, Twin
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO

NOTE, COALITIONS, INTERACTIONS = (
    Place(label, "notes/04-metrics-and-attribution") for label in ("Note 4", "Table S5", "Table S6")
)

# As the paper prints them: the sensitivity in pT/√Hz, and the bias in nT.
TABLE_S5 = {
    "ideal": ("16.59", "0.00"),
    "leakage": ("17.33", "-70.15"),
    "relaxation": ("16.59", "-0.57"),
    "dephasing": ("24.74", "-0.33"),
    "thermal": ("16.71", "282.18"),
    "leakage+relaxation": ("17.33", "-70.71"),
    "dephasing+leakage": ("25.85", "-70.46"),
    "leakage+thermal": ("17.45", "199.48"),
    "dephasing+relaxation": ("24.75", "-0.90"),
    "relaxation+thermal": ("16.71", "281.57"),
    "dephasing+thermal": ("24.87", "188.82"),
    "dephasing+leakage+relaxation": ("25.86", "-71.03"),
    "leakage+relaxation+thermal": ("17.45", "198.87"),
    "dephasing+leakage+thermal": ("25.98", "110.27"),
    "dephasing+relaxation+thermal": ("24.87", "188.22"),
    "dephasing+leakage+relaxation+thermal": ("25.98", "109.68"),
}
TABLE_S6 = {
    "dephasing × thermal": ("0.00", "-90.95"),
    "leakage × thermal": ("0.00", "-10.49"),
    "leakage × dephasing": ("0.37", "2.08"),
    "relaxation × thermal": ("0.00", "-0.04"),
    "relaxation × dephasing": ("0.00", "0.01"),
    "leakage × relaxation": ("0.00", "0.01"),
    "total, less the ideal device": ("9.40", "109.68"),
    "sum of leave-one-out effects": ("9.77", "12.38"),
    "leave-one-out residual": ("-0.37", "97.30"),
}
# Its percentages of the total, where they are not zero.
_PERCENTAGES = {
    ("sensitivity", "leakage × dephasing"): "4",
    ("sensitivity", "leave-one-out residual"): "-4",
    ("bias", "dephasing × thermal"): "83",
    ("bias", "leakage × thermal"): "10",
    ("bias", "leakage × dephasing"): "2",
    ("bias", "leave-one-out residual"): "89",
}
_METRICS = {"sensitivity": ("Sensitivity", "pT/√Hz", PICO), "bias": ("Bias", "nT", NANO)}

_REASONS: dict[tuple[str, str], Explanation] = {
    **{("bias", name): why.LEAKAGE_BIAS for name in TABLE_S5 if "leakage" in name},
    ("bias", "thermal"): why.LAST_DIGIT,
    ("bias", "dephasing+thermal"): why.LAST_DIGIT,
    ("bias", "total, less the ideal device"): why.LEAKAGE_BIAS,
    ("bias", "sum of leave-one-out effects"): why.LEAKAGE_BIAS,
}
_NO_RESULT = {
    ("sensitivity", "ideal"): FIXED_AN_INPUT,
    ("sensitivity", "leakage"): FIXED_AN_INPUT,
    ("bias", "relaxation"): FIXED_AN_INPUT,
    ("bias", "ideal"): ARITHMETIC,
    ("sensitivity", "total, less the ideal device"): RESTATED,
    ("bias", "total, less the ideal device"): RESTATED,
}
_PERCENTAGE_REASONS = {
    ("bias", name): why.LEAKAGE_BIAS
    for name in ("dephasing × thermal", "leakage × thermal", "leave-one-out residual")
}


def coalition_rows(twin: Twin) -> list[Row]:
    return [
        COALITIONS.row(
            f"{title} with {_mechanisms(name)} ({unit})",
            printed[column],
            twin.point.data[f"coalition_{metric}"].loc[name] / size,
            *_inputs(metric, name),
            why=_REASONS.get((metric, name)),
            no_result=_NO_RESULT.get((metric, name)),
        )
        for column, (metric, (title, unit, size)) in enumerate(_METRICS.items())
        for name, printed in TABLE_S5.items()
    ]


def _interaction_column(twin: Twin, metric: str) -> dict[str, float]:
    """Our values for one column of Table S6, in its unit."""
    found = twin.point.interactions()
    pairs = [found[f"{metric}_interaction"].loc[*name.split(" × ")] for name in TABLE_S6 if "×" in name]
    total, left_out = twin.point.data[f"{metric}_share"].sum(), found[f"{metric}_leave_one_out"].sum()
    values = np.array([*pairs, total, left_out, found[f"{metric}_residual"]]) / _METRICS[metric][2]
    return dict(zip(TABLE_S6, values, strict=True))


def interaction_rows(twin: Twin) -> list[Row]:
    found = []
    for column, (metric, (title, unit, _)) in enumerate(_METRICS.items()):
        ours, inputs = _interaction_column(twin, metric), _inputs(metric, "leakage+relaxation")
        for name, printed in TABLE_S6.items():
            key = metric, name
            what = f"{title}: {'interaction of ' + name.replace('×', 'and') if '×' in name else name}"
            found.append(
                INTERACTIONS.row(
                    f"{what} ({unit})",
                    printed[column],
                    ours[name],
                    *inputs,
                    why=_REASONS.get(key),
                    no_result=_NO_RESULT.get(key),
                )
            )
            if percentage := _PERCENTAGES.get(key):
                # The paper gives a pair's percentage without its sign.
                part = 100 * (abs(ours[name]) if "×" in name else ours[name])
                part /= ours["total, less the ideal device"]
                what, reason = f"{what} (% of the total)", _PERCENTAGE_REASONS.get(key)
                found.append(INTERACTIONS.row(what, percentage, part, why=reason, no_result=RESTATED))
    return found


def text_rows(twin: Twin) -> list[Row]:
    data, tau = twin.point.data, twin.device.get("tau")
    eta, bias = data.coalition_sensitivity, _interaction_column(twin, "bias")
    remainder = bias["leave-one-out residual"] + sum(size for name, size in bias.items() if "×" in name)
    total = bias["total, less the ideal device"]
    phase = 2 * np.pi * GYROMAGNETIC_RATIO * twin.device.get("field") * tau
    unshared = abs(data.sensitivity_share.sum() / (eta[-1] - eta[0]) - 1)
    # A drift's share goes as its square, so the leakage's ties with that of T2* when scaled by this.
    tie = float(np.sqrt(data.robustness_share.loc["t2_star"] / data.robustness_share.loc["leakage"]))
    leakage = twin.device.get("leakage")
    drift = tie * twin.device.drift["leakage"].rms(leakage)
    return [
        NOTE.row(
            "Visibility under dephasing",
            "~0.67",
            eta.loc["ideal"] / eta.loc["dephasing"],
            no_result=ARITHMETIC,
        ),
        NOTE.row("Square of the phase at 1 nT", "~10^-10", phase**2, why=why.TWO_PI, no_result=ARITHMETIC),
        NOTE.row("Error in the sum of the shares", "<2e-16", unshared),
        NOTE.row("Bias from three or more mechanisms (nT)", "-2.1", remainder, LEAK, RELAXATION),
        NOTE.row(
            "Bias from three or more mechanisms (% of the total)",
            "~2",
            100 * abs(remainder) / total,
            LEAK,
            RELAXATION,
            no_result=RESTATED,
        ),
        NOTE.row("Drift of leakage that matters as much as that of T₂*", "~1.8e-6", drift, LEAK),
        NOTE.row(
            "Drift of leakage that matters as much as that of T₂* (% of the leakage)",
            "~18",
            100 * drift / leakage,
            LEAK,
            no_result=RESTATED,
        ),
        NOTE.row(
            "Factor by which the drift of leakage outweighs that of T₂*",
            "~5.5",
            1 / tie,
            LEAK,
            no_result=RESTATED,
        ),
    ]


def _mechanisms(coalition: str) -> str:
    *others, last = coalition.split("+")
    if last == "ideal":
        return "no mechanism"
    if len(others) == 3:
        return "every mechanism"
    return f"{', '.join(others)} and {last}" if others else last


def _inputs(metric: str, coalition: str) -> list[Explanation]:
    """The contrast cancels from a bias, and a mechanism that is off takes its input with it."""
    used = {CONTRAST: metric == "sensitivity", LEAK: "leakage" in coalition, RELAXATION: "relax" in coalition}
    return [name for name, matters in used.items() if matters]
