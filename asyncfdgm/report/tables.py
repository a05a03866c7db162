"""A run or a study as a short table, for a terminal or a notebook."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any, TypeAlias

from asyncfdgm.engine.record import worst_of

Row: TypeAlias = tuple[str, ...]

_OUTCOMES = {
    "converged": "converged after",
    "round_limit": "reached its round limit after",
    "diverged": "diverged after",
    "interrupted": "was interrupted after",
}


def headline(summary: Mapping[str, Any]) -> str:
    if (periods := summary.get("periods")) and summary["status"] in ("converged", "round_limit"):
        count = f"{len(periods):,} period" + "s" * (len(periods) > 1)
        return f"{summary['method']} followed {count} in {summary['rounds']} rounds"
    return f"{summary['method']} {_OUTCOMES[summary['status']]} {summary['rounds']} rounds"


def facts(summary: Mapping[str, Any]) -> dict[str, object]:
    sent, accepted = summary["messages"], summary["accepted"]
    classes = signed_classes(summary) if summary.get("samples") else None
    passes, zeros = summary.get("gradient_passes"), summary.get("zeros")
    return {
        **tracking(summary),
        "error": summary["error"],
        "suspects": ", ".join(summary.get("suspects", ())) or None,
        "disagreement": summary["disagreement"],
        "distance bound": summary["distance_bound"],
        **(
            grid_facts(summary)
            or {"objective": summary["objective"], "constraint violation": summary["violation"]}
        ),
        "prices": _first_few(summary["x"]) if "decisions" in summary else None,
        "lower bound": summary["lower_bound"],
        "candidates accepted": None if accepted is None else f"{accepted:.1%}",
        "classes": classes and f"+1 is {classes[1]!r}, and −1 is {classes[0]!r}",
        "exact zeros": f"{zeros:,} of {len(summary['x']):,} entries of x" if zeros else None,
        "training accuracy": summary.get("accuracy"),
        "training rmse": summary.get("rmse"),
        "test accuracy": summary.get("test_accuracy"),
        "test rmse": summary.get("test_rmse"),
        "rows dropped": summary.get("dropped_rows") or None,
        "messages": f"{sent['sent']:,} sent, {sent['dropped']:,} dropped, {sent['bytes']:,} bytes",
        "messages refused": sent.get("refused") or None,
        "gradient passes": f"{passes:,.0f}" if passes else None,
        "connectivity": connectivity(summary["connectivity"]),
        "incomplete exchanges": summary["connectivity"]["incomplete"] or None,
        "resumed from round": summary.get("resumed_from"),
        "seconds": f"{summary['virtual_seconds']:.6g} virtual, {summary['wall_seconds']:.3g} wall",
    }


def tracking(summary: Mapping[str, Any]) -> dict[str, str | None]:
    """The median, and the periods that it would hide."""
    if not (periods := summary.get("periods")):
        return {}
    worst, median = worst_of(periods), summary["tracking_error"]
    error = "no known optimum" if worst["error"] is None else f"error {worst['error']:.3g}"
    lacking = sum(each["error"] is None for each in periods)
    return {
        "tracking error": None if median is None else f"{median:.6g} (median)",
        "worst period": f"{worst['period']}, with {error}",
        "no optimum": f"{lacking:,} of {len(periods):,} periods" if lacking else None,
    }


def _first_few(values: Sequence[float]) -> str:
    return ", ".join(f"{each:.6g}" for each in values[:6]) + ", ..." * (len(values) > 6)


def grid_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Each ends in its unit."""
    if summary.get("generation") is None:
        return {}
    prices = dict.fromkeys(f"{end(summary['prices'].values()):,.5g}" for end in (min, max))
    return {
        "cost": f"{summary['objective']:,.2f} $/h",
        "generation": f"{sum(summary['generation']):,.2f} MW",
        "price": f"{' to '.join(prices)} $/MWh",
        "worst broken limit": f"{summary['violation']:.2g} MW",
    }


def answer_tables(summary: Mapping[str, Any], most: int) -> dict[str, tuple[Row, list[Row]]]:
    """Headings and rows by title. Of more than `most` rows, those with the largest numbers stay."""
    if decisions := summary.get("decisions"):
        shown: list[Row] = [(name, _first_few(p)) for name, p in decisions.items()]
        title = "decisions" + f", the first {most}" * (len(decisions) > most)
        return {title: (("node", "its variable"), shown[:most])}
    if summary.get("generation") is None:
        return {}
    lines = [
        (str(each["row"]), " to ".join(each["buses"]), each["flow"], each["limit"], each["price"])
        for each in summary.get("congested", ())
    ]
    units = enumerate(zip(summary["generators"], summary["generation"], strict=True), 1)
    where = "bus" if "flows" in summary else "name"
    found: dict[str, tuple[Row, list[Any]]] = {
        "congested lines": (("branch", "buses", "flow (MW)", "limit", "price ($/MWh)"), lines),
        "generation": (
            ("generator", where, "MW"),
            [(str(n), *unit) for n, unit in units if unit[0]],
        ),
    }
    if lines:
        prices = [(bus, summary["agents"][bus], p) for bus, p in summary["prices"].items()]
        found["prices"] = ("bus", "agent", "$/MWh"), prices
    tables = {}
    for title, (headings, rows) in found.items():
        if len(rows) > most:
            title += f", the largest {most} of {len(rows):,}"
            rows = sorted(rows, key=lambda row: -abs(row[-1]))[:most]
        if rows:
            texts = [tuple(c if isinstance(c, str) else f"{c:,.2f}" for c in row) for row in rows]
            tables[title] = headings, texts
    return tables


def signed_classes(summary: Mapping[str, Any]) -> Sequence[str] | None:
    """The labels of −1 and +1, unless each class has coefficients of its own."""
    first = next(iter((summary.get("coefficients") or {}).values()), None)
    classes = (summary.get("model") or {}).get("classes") or ()
    return classes if len(classes) == 2 and not isinstance(first, Mapping) else None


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
