"""The files that a search writes."""

import io
from pathlib import Path

import msgspec

from asyncfdgm.batch.records import Job, perform
from asyncfdgm.batch.search.findings import Findings, ShrinkFindings, StressFindings
from asyncfdgm.batch.search.reproduction import reproduction
from asyncfdgm.files.migrations import FORMAT
from asyncfdgm.network.faults.events import Outage
from asyncfdgm.network.traffic import Event
from asyncfdgm.run.run import Run
from asyncfdgm.run.storage.events import EVENTS, event_line
from asyncfdgm.run.storage.folder import Folder
from asyncfdgm.run.storage.results import SCENARIO, versions
from asyncfdgm.scenario.writing import failure_schedule, fault_keys, scenario_text

SEARCH, FAILURES, TEST = "search.json", "failures.csv", "test_shrunk.py"
NAMES = (SCENARIO, FAILURES, TEST, EVENTS)
MOST_DIAGRAMS = 12


class StoredSearch(msgspec.Struct):
    """The content of `search.json`."""

    format: int
    findings: Findings
    versions: dict[str, str]


def save(found: Findings, run: Run, folder: Folder) -> None:
    """Write the findings with all that replays them, in place of an earlier search's."""
    scenario = run.scenario
    settings, files = scenario and scenario.resolved(), {}
    if isinstance(found, StressFindings):
        events = [*run.experiment.faults.events, *found.outages]
    else:
        events = found.faults.events
        plugins = scenario.plugins.files() if scenario else None
        files[TEST] = reproduction(found, run.experiment, plugins).encode()
        files[EVENTS] = _events_around(found, run)
        if settings:
            settings["faults"] = fault_keys(found.faults)
        found = msgspec.structs.replace(found, faults=None)
    outages = [each for each in events if isinstance(each, Outage)]
    if outages or isinstance(found, StressFindings):
        encoding = (scenario and scenario.keys.network.encoding) or "utf-8"
        files[FAILURES] = failure_schedule(outages).encode(encoding)
    if settings:
        settings["network"].pop("failures", None)
        settings["network"] |= {"failures": FAILURES} if outages else {}
        files[SCENARIO] = scenario_text(settings).encode()
    files[SEARCH] = msgspec.json.encode(StoredSearch(FORMAT, found, versions()), enc_hook=int)
    folder.write({name: files.get(name) for name in (*NAMES, SEARCH)})


def load(path: Path) -> StoredSearch:
    return Folder(path).read(SEARCH, StoredSearch, "Repeat the search.")


def _events_around(found: ShrinkFindings, run: Run) -> bytes:
    """The event log of the shrunk run, from the round before each fault to the second after."""
    rounds = [each.round or 0 for each in found.causes[:MOST_DIAGRAMS]]
    shown, log = {index + step for index in rounds for step in range(-1, 3)}, io.BytesIO()

    def note(event: Event) -> None:
        if event.round in shown:
            log.write(event_line(event))

    limit = min(max(shown) + 1, run.experiment.rounds)
    perform(run, Job({}, {"rounds": limit, "faults": found.faults}), note)
    return log.getvalue()
