"""Carrying a study's runs over to a higher round limit, and from an earlier release's hashes."""

import itertools

from asyncfdgm.batch.study.folder import read_record, record_path
from asyncfdgm.batch.study.outcome import Study
from asyncfdgm.batch.study.plan import StudyPlan
from asyncfdgm.batch.study.records import Record
from asyncfdgm.batch.study.sweep import Sweep, applied, combinations
from asyncfdgm.network.faults.events import Join, Leave, Lie, Restart
from asyncfdgm.scenario.document import Scenario


def carried_over(study: Study, base: Scenario, sweep: Sweep) -> Study:
    """Take on each run that is filed under another hash, and would end just the same now."""
    plan = study.plan
    filings = itertools.product([None, *plan.former_rounds], {False, bool(plan.code)})
    for limit, former in filings if study.pending else ():
        if limit is None and not former:
            continue
        then = base if limit is None else base.overridden({"rounds": limit})
        hashes = StudyPlan.of(then, sweep, former=former).runs
        for old, new, values in zip(hashes, plan.runs, combinations(sweep), strict=True):
            record = None if new in study.records else read_record(study.folder, old)
            if record and (limit is None or _stands(record, limit, applied(base, values))):
                # Moved and not copied, so that deleting a run's file still repeats it.
                record_path(study.folder, old).replace(record_path(study.folder, new))
                study.records[new] = record
    return study


def _stands(record: Record, limit: int, scenario: Scenario) -> bool:
    if record.status in ("round_limit", "diverged"):
        return record.numbers.get("rounds") != limit  # its schedule ended first, or it overflowed
    # A run does not stop as converged while an event within the limit has yet to undo that.
    events = scenario.keys.faults.events
    upsets = [each.round for each in events if isinstance(each, Leave | Join | Restart | Lie)]
    upsets += [each.until for each in events if isinstance(each, Lie) and each.until]
    return record.status != "converged" or not any(
        limit <= n < scenario.keys.rounds for n in upsets
    )
