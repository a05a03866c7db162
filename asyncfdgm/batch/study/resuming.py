"""Which of a folder's runs still stand, after the sweep, the round limit or the release changed."""

import contextlib
import re
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

from msgspec.structs import replace

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.parsing import dotted
from asyncfdgm.batch.records import Record
from asyncfdgm.batch.runner import name_of, read_record
from asyncfdgm.batch.study.plan import PLAN, Plan
from asyncfdgm.batch.study.study import Study
from asyncfdgm.batch.sweep import Sweep, applied, combinations, covered, separate
from asyncfdgm.network.faults.events import Join, Leave, Lie, Restart
from asyncfdgm.run.identity import differences, of_scenario
from asyncfdgm.run.storage.folder import Folder
from asyncfdgm.run.storage.results import SCENARIO
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.keys import FILE_KEYS, is_path

CLOCK_SECONDS = 2
"""The coarsest step of a file system's dates."""


def resumed(folder: Folder, plan: Plan, base: Scenario, sweep: Sweep) -> Study:
    """The study as far as the folder has it. One of other data or settings is refused."""
    if (folder.path / PLAN).exists():
        plan = _continuing(folder, plan, base, sweep)
    runs = list(plan.runs)
    records: dict[str, Record] = {}
    for limit in (None, *plan.former_rounds):
        if len(records) == len(runs):
            break
        then = plan if limit is None else Plan.of(base.overridden({"rounds": limit}), sweep)
        for place, (name, values) in enumerate(zip(then.runs, combinations(sweep), strict=True)):
            for filed in {name, plan.aliases.get(name, name)}:
                record = None if runs[place] in records else read_record(folder, filed)
                if record and (limit is None or _stands(record, limit, applied(base, values))):
                    runs[place], records[filed] = filed, record
    return Study(folder.path, replace(plan, runs=runs), records)


def _continuing(folder: Folder, plan: Plan, base: Scenario, sweep: Sweep) -> Plan:
    """The plan, with what it must remember of the one before."""
    earlier = Plan.read(folder)
    try:
        then, swept = _scenario_of(earlier, base)
        conflict = next(_conflicts(plan, earlier, then, sweep), None)
    except (InputError, tomllib.TOMLDecodeError) as error:
        conflict = str(error).rstrip(".")
    if conflict:
        raise InputError(
            f"{folder.path} holds a study of other data or settings: {conflict}. "
            f"Choose another folder, or go on from the {SCENARIO} in this one."
        )
    if earlier.release != plan.release and _older(base.plugins.sources(), folder.path / PLAN):
        earlier = replace(earlier, code=plan.code)
    for name, digest in plan.code.items():
        if earlier.code.get(name, digest) != digest:
            message = f"The code of {name} has changed, so its runs are done again."
            warnings.warn(message, SettingsWarning, stacklevel=2)
    former = sorted(filter(None, {*earlier.former_rounds, earlier.rounds} - {plan.rounds}))
    aliases = earlier.aliases | dict(_aliases(earlier, then, swept))
    return replace(plan, files=earlier.files | plan.files, former_rounds=former, aliases=aliases)


def _scenario_of(earlier: Plan, base: Scenario) -> tuple[Scenario, Sweep]:
    """Its files may have moved, so it takes the present ones. Their hashes are compared apart."""
    settings = Scenario.read(tomllib.loads(earlier.scenario)).settings
    then, swept = separate(base.holding(settings), {})
    paths = {k: v for k, v in dotted(base.settings) if is_path(k, v)}
    kept = {key for key, value in dotted(then.settings) if isinstance(value, str)}
    return then.overridden({key: paths[key] for key in paths.keys() & kept}), swept


def _conflicts(plan: Plan, earlier: Plan, then: Scenario, sweep: Sweep) -> Iterator[str]:
    """Only swept values may differ, and the round limit may rise."""
    if plan.sweep.keys() != earlier.sweep.keys():
        yield f"it swept {', '.join(earlier.sweep)}, not {', '.join(plan.sweep)}"
    for name, digest in plan.files.items():
        if earlier.files.get(name, digest) != digest:
            yield f"the content of {name} has changed"
    for key, digest in _files(plan.settings).items():
        if not covered(key, sweep) and _files(earlier.settings).get(key, digest) != digest:
            yield f"{key} was another file"
    was = of_scenario(applied(then, next(combinations(sweep))))
    if then.objects:  # which are the present ones, since none are stored
        was |= {key: earlier.settings.get(key, "unset") for key in then.objects.identity}
    for each in differences(was, plan.settings):
        if each.key != "rounds":
            yield str(each)
        elif int(each.now) < int(each.was):
            yield f"{each}, and can only be raised"


def _aliases(earlier: Plan, then: Scenario, sweep: Sweep) -> Iterator[tuple[str, str]]:
    """Each release has keys of its own, and so other hashes. A run is known by its place."""
    for filed, values in zip(earlier.runs, combinations(sweep), strict=False):
        with contextlib.suppress(InputError):  # a file or a plugin that it no longer uses is gone
            identity = of_scenario(scenario := applied(then, values))
            known = set(_files(identity).values()) <= set(earlier.files.values())
            same = known and scenario.digests().items() <= earlier.code.items()
            if same and (name := name_of(identity)) != filed:
                yield name, filed


def _files(identity: Mapping[str, str]) -> dict[str, str]:
    """The SHA-256 of each file, by its key."""
    found = {key: re.search("[0-9a-f]{64}", identity.get(key, "")) for key in FILE_KEYS}
    return {key: match[0] for key, match in found.items() if match}


def _older(sources: list[Path], plan: Path) -> bool:
    """Whether a user's code is in files, none of which has been written since the plan was."""
    dates = [path.stat().st_mtime for path in sources]
    return bool(dates) and max(dates) <= plan.stat().st_mtime + CLOCK_SECONDS


def _stands(record: Record, limit: int, scenario: Scenario) -> bool:
    """Whether a run that had this lower limit would end just the same now."""
    if record.status in ("round_limit", "diverged"):
        return record.rounds != limit  # its schedule ended first, or it overflowed
    # A run does not stop as converged while an event within the limit has yet to undo that.
    events = scenario.keys.faults.events
    upsets = [each.round for each in events if isinstance(each, Leave | Join | Restart | Lie)]
    upsets += [each.until for each in events if isinstance(each, Lie) and each.until]
    return record.status != "converged" or not any(
        limit <= n < scenario.keys.rounds for n in upsets
    )
