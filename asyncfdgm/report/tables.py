"""A run or a study as a short table, for a terminal or a notebook."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from textwrap import fill
from typing import Any, TypeAlias

from asyncfdgm.base.wording import counted, printable
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.problems.kinds import view_of
from asyncfdgm.problems.view import Fact

Row: TypeAlias = tuple[str, ...]

_OUTCOMES = {
    "converged": "converged after",
    "round_limit": "reached its round limit after",
    "diverged": "diverged after",
    "interrupted": "was interrupted after",
}


def headline(result: RunRecord) -> str:
    outcome = _OUTCOMES[result.status]
    if result.periods and result.status in ("converged", "round_limit"):
        outcome = f"followed {counted(len(result.periods), 'period')} in"
    return f"{result.method} {outcome} {result.rounds} rounds"


def facts(result: RunRecord) -> list[tuple[str, str]]:
    def texts(own: Iterable[Fact]) -> dict[str, object]:
        return {name: f"{value} {remark}".rstrip() for name, value, remark in own}

    sent, accepted, passes = result.messages, result.accepted, result.gradient_passes
    found = {
        **texts(of_periods(result)),
        "error": result.error,
        "suspects": ", ".join(result.suspects) or None,
        "disagreement": result.disagreement,
        "distance bound": result.distance_bound,
        **texts(view_of(result.kind)(result).facts()),
        "lower bound": result.lower_bound,
        "candidates accepted": None if accepted is None else f"{accepted:.1%}",
        "messages": f"{sent.sent:,} sent, {sent.dropped:,} dropped, {sent.bytes:,} bytes",
        "messages skipped": sent.skipped or None,
        "hops": result.hops if result.hops != result.rounds else None,
        "messages refused": sent.refused or None,
        "gradient passes": f"{passes:,.0f}" if passes else None,
        "connectivity": connectivity(vars(result.connectivity)),
        "incomplete exchanges": result.connectivity.incomplete or None,
        "resumed from round": result.resumed_from,
        "seconds": f"{result.virtual_seconds:.6g} virtual, {result.wall_seconds:.3g} wall",
    }
    return cells(found)


def of_periods(result: RunRecord) -> Iterator[Fact]:
    """The median, and the periods that it would hide."""
    if result.tracking_error is not None:
        yield Fact("tracking error", f"{result.tracking_error:.3g}", "(the median)")
    if worst := result.worst_period:
        error = "no known optimum" if worst["error"] is None else f"error {worst['error']:.3g}"
        yield Fact("worst period", str(worst["period"]), f"({error})")
    if lacking := sum(each["error"] is None for each in result.periods):
        yield Fact("no optimum", f"{lacking:,}", f"of {len(result.periods):,} periods")


def printed_tables(result: RunRecord) -> Iterator[tuple[str, list[Row]]]:
    """The title of each of the answer's tables, and its rows under their headings."""
    for table in view_of(result.kind)(result).tables():
        if table.printed:
            shown = table.cut(table.printed)
            yield shown.title, [shown.headings, *shown.rows]


def as_text(result: RunRecord) -> str:
    lines = [headline(result), *aligned(facts(result))]
    for title, rows in printed_tables(result):
        lines += [title, *aligned(rows)]
    return printable("\n".join([*lines, *(f"note: {note}" for note in result.notes)]))


def connectivity(report: Mapping[str, Any]) -> str:
    B = report["B"]
    rounds = "every round" if B == 1 else f"every {B} consecutive rounds"
    held = "no B held" if B is None else f"{rounds} connected all nodes (B = {B})"
    return f"{held}; {report['repairs']} repairs, {report['violations']} violations"


def cells(rows: Mapping[str, object]) -> list[tuple[str, str]]:
    """Names with their values as text, less those that have none."""
    given = {name: value for name, value in rows.items() if value is not None}
    return [(name, f"{v:.6g}" if isinstance(v, float) else str(v)) for name, v in given.items()]


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()


def table_text(title: str, rows: Sequence[Sequence[str]], notes: Iterable[str]) -> str:
    return printable("\n".join([title, *aligned(rows), *(fill(note, 100) for note in notes)]))


def as_html(title: str, rows: Iterable[Sequence[str]], notes: Iterable[str]) -> str:
    def line(row: Sequence[str]) -> str:
        return "".join(f'<td style="text-align: left">{escape(cell)}</td>' for cell in row)

    # The classes keep Jupyter from reading dollar signs as formulas.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b><table>'
        + "".join(f"<tr>{line(row)}</tr>" for row in rows)
        + "</table>"
        + "".join(f"<p>{escape(note)}</p>" for note in notes)
        + "</div>"
    )
