"""A study's summary in words, the same in the terminal and in the report."""

import math
import statistics
from collections import Counter

from asyncfdgm.batch.study.medians import CONFIDENCE
from asyncfdgm.batch.study.outcome import COSTS, Group, Study
from asyncfdgm.batch.study.records import HELD_OUT, TRACKING

TITLES = {
    "rounds": "rounds",
    "virtual_seconds": "virtual seconds",
    "bytes": "bytes",
    "error": "final error",
    TRACKING: "tracking error",
}
SETBACKS = {"round_limit": "at the round limit", "diverged": "diverged", "failed": "failed"}


def number(value: float) -> str:
    """Whole numbers in full, others to three digits."""
    if 100 <= abs(value) < 1e15:
        return f"{value:,.1f}".removesuffix(".0") if abs(value) < 1e4 else f"{value:,.0f}"
    return f"{value:.3g}"


def size(count: float) -> str:
    """Bytes in decimal units."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5 or unit == "TB":
            break
        count /= 1000
    return f"{count:.3g} {unit}"


def setbacks(group: Group) -> str:
    """Such as "2 at the round limit, 1 diverged". Empty if every run converged."""
    counts = Counter(record.status for record in group.records if not record.finished)
    return ", ".join(f"{n} {words}" for s, words in SETBACKS.items() if (n := counts[s]))


def finished(group: Group) -> str:
    """Such as "5/6"."""
    return f"{sum(record.finished for record in group.records)}/{len(group.records)}"


def costs_of(study: Study) -> list[str]:
    """The costs worth showing. Without delays or resends, virtual time stands still."""
    timed = any(record.numbers.get("virtual_seconds") for record in study.records.values())
    return [cost for cost in COSTS if timed or cost != "virtual_seconds"]


def summary_table(study: Study) -> tuple[list[str], list[list[tuple[str, str]]]]:
    """The headings, and a row for each group. A cell is a value and a remark on it."""
    groups, measures = study.groups(), [*costs_of(study), "error"]
    tracks = TRACKING in study.columns
    measures += [TRACKING] * tracks
    held_out = [name for name in HELD_OUT if name in study.columns]
    rows = [
        [
            *((str(value), "") for value in group.labels.values()),
            (finished(group), setbacks(group)),
            *(median_cell(group, measure) for measure in measures),
            *((_score(group, name), "") for name in held_out),
        ]
        for group in groups
    ]
    keys = list(groups[0].labels) if groups else []
    titles = [TITLES[measure] for measure in measures] + [n.replace("_", " ") for n in held_out]
    return [*keys, "finished" if tracks else "converged", *titles], rows


def _score(group: Group, name: str) -> str:
    scores = [score for record in group.records if (score := record.numbers.get(name)) is not None]
    return f"{statistics.median(scores):.4g}" if scores else ""


def summary_caption(study: Study) -> str:
    """What the table's numbers are."""
    least = min((group.median("rounds").confidence for group in study.groups()), default=0.0)
    tracks = TRACKING in study.columns
    text = "Median cost and tracking error" if tracks else "Median cost to converge"
    if least >= CONFIDENCE:
        text += " across seeds, with its 95% confidence interval."
    elif least:
        text += (
            " across seeds, with its confidence interval. With this few seeds the confidence is "
            f"only {math.floor(100 * least)}%: six give 95%."
        )
    else:
        text += ". One run gives no confidence interval: six seeds give one of 95%."
    if tracks:
        return f"{text} A run has finished if it lasted for all the periods."
    return f'{text} A run that did not converge ranks as the costliest: ">" gives a lower bound.'


def median_cell(group: Group, measure: str) -> tuple[str, str]:
    def write(cost: float, least: float) -> str:
        if math.isfinite(cost):
            return size(cost) if measure == "bytes" else number(cost)
        if measure in ("error", TRACKING) or not math.isfinite(least):
            return "diverged" if group.count("diverged") else "failed"
        return f"> {int(least)}" if measure == "rounds" else f"> {write(least, least)}"

    value, low, high = map(write, group.median(measure)[:3], group.least(measure)[:3])
    return value, "" if low == high or low.startswith(">") else f"{low} to {high}"
