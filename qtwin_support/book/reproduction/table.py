"""The whole table in the paper's order, and the results that the page leads with."""

from collections.abc import Sequence

from qtwin_support.book.reproduction.parts import (
    attribution,
    caesium,
    coalitions,
    cross_platform,
    framework,
    headline,
    noise_and_maps,
    rates,
    real_device,
    spectra,
    validation,
)
from qtwin_support.book.reproduction.row import Row
from qtwin_support.book.reproduction.twin import Twin

_BY_CAUSE = {
    "limiters": ["Limiter of the sensitivity", "Limiter of the accuracy", "Limiter of the robustness"],
    "dephasing": [
        "Sensitivity with every mechanism (pT/√Hz)",
        "Dephasing's share at the longest wait (%)",
        "Part of the map where dephasing limits the sensitivity (%)",
    ],
    "warming": [
        "Bias of a calibrated sensor that is 0.1 K warm (nT)",
        "Bias: interaction of dephasing and thermal (nT)",
    ],
    "drift": [
        "Leakage's share of the robustness (%)",
        "Part of the map where leakage limits the robustness (%)",
    ],
    "leakage bias": ["Bias with leakage (nT)"],
    "locus": [
        "Least bias among devices of 100 pT/√Hz (nT)",
        "Greatest bias among devices of 100 pT/√Hz (nT)",
    ],
    "net bias": ["Greatest bias over all waits (nT)"],
    "contrast": ["Contrast at high strain (ours at 2.23 mW and 20 GHz)"],
    "caesium": ["Coherence time of caesium (ms)"],
}


def compute(twin: Twin) -> tuple[dict[str, list[Row]], dict[str, list[Row]]]:
    """The rows of each part of the main text, and of each part of the notes."""
    main = {
        "Abstract and Discussion": headline.rows(twin),
        "The framework": framework.rows(twin),
        "Metric-dependent attribution": attribution.rows(twin),
        "A real device": real_device.rows(twin),
        "The magnetocardiogram": cross_platform.rows(),
        "Methods": framework.methods_rows(twin),
    }
    notes = {
        "Notes 1 and 3: rates": rates.rows(twin),
        "Note 2: checks": validation.rows(twin),
        "Note 4: coalitions": coalitions.coalition_rows(twin),
        "Note 4: interactions": coalitions.interaction_rows(twin),
        "Note 4: the text": coalitions.text_rows(twin),
        "Notes 5 and 6: noise and maps": noise_and_maps.rows(),
        "Note 7: the caesium cell": caesium.rows(),
        "Note 8: spectra": spectra.rows(),
    }
    return main, notes


def leading(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The leading rows under each cause."""
    named = {row.what: row for row in rows}
    return {cause: [named[name] for name in names] for cause, names in _BY_CAUSE.items()}
