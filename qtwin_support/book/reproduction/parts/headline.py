"""The abstract, whose claims the Introduction and the Discussion repeat."""

from qtwin_support.book.reproduction import explanations as why
from qtwin_support.book.reproduction.explanations import LEAK, RESTATED
from qtwin_support.book.reproduction.row import Place, Row
from qtwin_support.book.reproduction.twin import Twin

ABSTRACT = Place("Abstract", "paper/introduction")
SPAN = Place("Abstract", "paper/attribution")
DISCUSSION = Place("Discussion", "paper/attribution")


def rows(twin: Twin) -> list[Row]:
    limiter = {metric: str(name.values) for metric, name in twin.point.limiters().items()}
    least, greatest = twin.bias_range("100 pT/sqrt(Hz)")
    return [
        ABSTRACT.row("Limiter of the sensitivity", "dephasing", limiter["sensitivity"], LEAK),
        ABSTRACT.row("Limiter of the accuracy", "thermal", limiter["bias"], LEAK),
        ABSTRACT.row("Limiter of the robustness", "leakage", limiter["robustness"], LEAK),
        SPAN.row("Least bias among devices of 100 pT/√Hz (nT)", "8", least, why=why.LOCUS),
        SPAN.row("Greatest bias among devices of 100 pT/√Hz (nT)", "1500", greatest, why=why.LOCUS),
        DISCUSSION.row(
            "Ratio of the greatest bias to the least",
            "~200",
            greatest / least,
            why=why.LOCUS,
            no_result=RESTATED,
        ),
    ]
