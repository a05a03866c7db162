"""The reports of `stress` and `shrink`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from asyncfdgm.base.drawing.places import MOST_NODES
from asyncfdgm.batch.search.cuts import MOST_CUTS
from asyncfdgm.batch.search.figures import shrink_figure, stress_figure
from asyncfdgm.batch.search.findings import (
    ShrinkFindings,
    StressFindings,
    Tried,
    describe_cut,
    describe_outage,
)
from asyncfdgm.batch.search.folder import MOST_DIAGRAMS, load
from asyncfdgm.network.faults.events import Outage
from asyncfdgm.report import saving
from asyncfdgm.report.page import render
from asyncfdgm.report.sequence import excerpt_around
from asyncfdgm.run.storage.events import EVENTS
from asyncfdgm.run.storage.results import read_scenario

MOST_ROWS = 20


def search_page(folder: Path, files: saving.Drawn) -> str:
    stored = load(folder)
    found = stored.findings
    common: dict[str, Any] = {"scenario": read_scenario(folder), "versions": stored.versions}
    if isinstance(found, StressFindings):
        return render("stress.html", found=found, **common, **_of_stress(found, files))
    return render("shrink.html", found=found, **common, **_of_shrink(found, folder, files))


def _of_stress(found: StressFindings, files: saving.Drawn) -> dict[str, Any]:
    def thinned() -> Iterator[str]:
        if found.trials > MOST_ROWS:
            yield f"The table has the {MOST_ROWS} worst trials. search.json has all."
        if len(found.cuts) > MOST_CUTS:
            yield f"There are more cuts than the {MOST_CUTS} listed."
        if len(found.nodes) > MOST_NODES:
            yield f"The picture shows the {MOST_NODES} nodes nearest to the failures."

    worst = sorted(found.tried, key=Tried.rank, reverse=True)[:MOST_ROWS]
    return {
        "thinned": thinned(),
        "figure": saving.save(stress_figure(found), files, "stress"),
        "rows": [([describe_outage(Outage(*row)) for row in t.outages], t.trial) for t in worst],
        "cuts": list(map(describe_cut, found.cuts[:MOST_CUTS])),
    }


def _of_shrink(found: ShrinkFindings, folder: Path, files: saving.Drawn) -> dict[str, Any]:
    runs = {"with all faults": found.original, "with those that remain": found.shrunk}
    runs |= {"with no fault": found.baseline} if found.baseline else {}
    log, causes = folder / EVENTS, found.causes[:MOST_DIAGRAMS]
    more = f"Only the first {MOST_DIAGRAMS} faults are shown. The test has all."
    return {
        "thinned": [more] * (len(found.causes) > MOST_DIAGRAMS),
        "runs": runs,
        "figure": saving.save(shrink_figure(runs), files, "shrink"),
        "diagrams": [
            (each, log.is_file() and excerpt_around(log, each.nodes, each.round or 0))
            for each in causes
        ],
    }
