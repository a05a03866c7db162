"""The folder that a search writes."""

import io
from pathlib import Path

import msgspec

from asyncfdgm.base.errors import InputError
from asyncfdgm.batch.search.findings import FORMAT, Findings, ShrinkFindings, StressFindings
from asyncfdgm.batch.search.reproduction import reproduction
from asyncfdgm.batch.search.trials import Variant, attempt
from asyncfdgm.batch.study.folder import PLAN
from asyncfdgm.network.faults.events import Outage
from asyncfdgm.network.traffic import Event
from asyncfdgm.run.run import Run
from asyncfdgm.run.storage.events import event_line
from asyncfdgm.run.storage.folders import claiming, read_stored
from asyncfdgm.run.storage.results import EVENTS, SCENARIO, SUMMARY, versions
from asyncfdgm.run.storage.together import replace_together
from asyncfdgm.scenario.writing import failure_schedule, fault_keys, scenario_text

SEARCH, FAILURES, TEST = "search.json", "failures.csv", "test_shrunk.py"
_OWN = (SCENARIO, FAILURES, TEST, EVENTS)
MOST_DIAGRAMS = 12


class StoredSearch(msgspec.Struct):
    """The content of `search.json`."""

    format: int
    findings: Findings
    versions: dict[str, str]


def claim(folder: Path, run: Run) -> None:
    """Make sure, before a search, that saving it here would replace only an earlier search."""
    with claiming(folder, "search"):
        names = (SUMMARY, PLAN, *(() if (folder / SEARCH).is_file() else _OWN))
        taken = [folder / name for name in names if (folder / name).exists()]
        if scenario := run.scenario:
            inputs = [scenario.path, *map(scenario.files.locate, scenario.files.sources)]
            own = [(folder / name).resolve() for name in _OWN]
            taken += [path for path in inputs if path.resolve() in own]
        if taken:
            raise InputError(f"{taken[0]} is in the way of this search. Choose another folder.")


def save(found: Findings, run: Run, folder: Path) -> None:
    """Write the findings with all that replays them, in place of an earlier search's."""
    scenario = run.scenario
    settings, files = scenario and scenario.resolved(), {}
    if isinstance(found, StressFindings):
        events = [*run.experiment.faults.events, *found.outages]
    else:
        events = found.faults.events
        plugins = scenario.plugins.files() if scenario else None
        files[TEST] = reproduction(found, run.experiment, plugins, run.problem.periods > 1).encode()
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
    replace_together(folder, {name: files.get(name) for name in (*_OWN, SEARCH)})


def load(folder: Path) -> StoredSearch:
    return read_stored(folder / SEARCH, StoredSearch, FORMAT, "Repeat the search.")


def _events_around(found: ShrinkFindings, run: Run) -> bytes:
    """The event log of the shrunk run, from the round before each fault to the second after."""
    rounds = [each.round or 0 for each in found.causes[:MOST_DIAGRAMS]]
    shown, log = {index + step for index in rounds for step in range(-1, 3)}, io.BytesIO()

    def note(event: Event) -> None:
        if event.round in shown:
            log.write(event_line(event))

    limit = min(max(shown) + 1, run.experiment.rounds)
    attempt(run.varied(rounds=limit), Variant(found.faults), note)
    return log.getvalue()
