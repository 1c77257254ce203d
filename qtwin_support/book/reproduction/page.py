"""The Markdown of the reproduction page."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from qtwin_support.book.reproduction.row import Explanation, Row, Verdict

_SHORT = {
    Verdict.REPRODUCED: "reproduced",
    Verdict.INFERRED: "reproduced with inferred",
    Verdict.DIFFERS: "differs",
    Verdict.NOT_PUBLIC: "needs",
    Verdict.NO_RESULT: "no result:",
}


def table(rows: Sequence[Row]) -> str:
    """Three columns, so that it fits a phone. The verdict stands under the name of the result."""
    lines = [f"| {_result(row)} | {row.printed} | {_ours(row)} |" for row in rows]
    return _styled("reproduction", ["| Result and verdict | Paper | Ours |", "|---|--:|--:|", *lines])


def counts(parts: Mapping[str, Sequence[Row]]) -> str:
    """How many rows have each verdict, with a column for each of `parts`."""
    columns = [Counter(row.verdict for row in rows) for rows in parts.values()]
    columns.append(sum(columns, Counter()))
    lines = [f"| Verdict | {' | '.join(parts)} | All |", "|---|" + "--:|" * len(columns)]
    for verdict in Verdict:
        numbers = " | ".join(str(column[verdict]) for column in columns)
        lines.append(f"| {_badge(verdict, verdict.value)} | {numbers} |")
    lines.append(f"| all rows | {' | '.join(str(column.total()) for column in columns)} |")
    return _styled("verdicts", lines)


def explained(explanations: Iterable[Explanation | None]) -> str:
    """Each explanation once, with the target that rows link to. The most cited comes first."""
    return "\n\n".join(
        f"({_anchor(cited)})=\n**{cited.title[0].upper()}{cited.title[1:]}.** {' '.join(cited.text.split())}"
        for cited, _ in Counter(filter(None, explanations)).most_common()
    )


def with_reasons(rows: Sequence[Row]) -> str:
    """The table of `rows`, and below it why they differ."""
    return f"{table(rows)}\n\n{explained(row.why for row in rows)}"


def folded(sections: Mapping[str, str]) -> str:
    """Each piece of Markdown behind its title."""
    return "\n\n".join(f"````{{dropdown}} {title}\n{text}\n````" for title, text in sections.items())


def biases(found: Mapping[str, Sequence[float]]) -> str:
    """The table of `evidence.leakage_biases`."""
    lines = [f"| {name} | {' | '.join(f'{x:.2f}' for x in row)} |" for name, row in found.items()]
    heading = ["| Bias (nT) | Leakage alone | With dephasing | Whole device |", "|---|--:|--:|--:|"]
    return _styled("verdicts", [*heading, *(line.replace(" -", " −") for line in lines)])


def _result(row: Row) -> str:
    place = f"[{row.place.label}](../{row.place.chapter}.md)"
    cited = ", ".join(f"[{cited.title}](#{_anchor(cited)})" for cited in row.explanations)
    verdict = f"{_badge(row.verdict, _SHORT[row.verdict])} {cited}".strip()
    return f"{row.what} <small>{place}</small><br><small>{verdict}</small>"


def _ours(row: Row) -> str:
    if row.ours is None:
        return "–"
    text = row.printed.beside(row.ours)
    return f"({text})" if row.needs else text


def _badge(verdict: Verdict, text: str) -> str:
    return f'<span class="verdict {verdict.name.lower()}">{text}</span>'


def _anchor(explanation: Explanation) -> str:
    return "reproduction-" + re.sub(r"[^a-z0-9]+", "-", explanation.title.lower()).strip("-")


def _styled(name: str, lines: list[str]) -> str:
    return "\n".join(["```{table}", f":class: {name}", "", *lines, "```"])
