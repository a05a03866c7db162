"""Claiming a run's folder, and deciding whether the run goes on from the checkpoint there."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from asyncfdgm.base.errors import InputError, check_number
from asyncfdgm.files.migrations import FORMAT
from asyncfdgm.run.identity import CODE, UNKNOWN, Identity, differences, of_period, of_scenario
from asyncfdgm.run.run import Run
from asyncfdgm.run.storage import results
from asyncfdgm.run.storage.checkpoints import CHECKPOINT, Checkpoints, Header, read_header, warn
from asyncfdgm.run.storage.events import EVENTS, UNFINISHED, EventDraft, reaches
from asyncfdgm.scenario.document import Scenario


@contextlib.contextmanager
def checkpointing(
    run: Run, out: str | Path | None, seconds: float, *, resume: bool, events: bool | None = None
) -> Iterator[Checkpoints | None]:
    """Claim the folder `out`, if there is one, and give the watcher that saves the run there.

    `events` says whether the result comes with an event log. With None the user may keep one.
    """
    check_number("checkpoint_seconds", seconds, least=0)
    if out is None:
        if resume:
            raise InputError("resume=True needs the folder of the run to resume. Give it as out.")
        yield None
        return
    names = [CHECKPOINT, *[EVENTS] * (events is not None)]
    scenario = run.scenario.resolved() if run.scenario else None
    with results.claimed(out, scenario, names, run.inputs) as folder:
        settings = run.identity() | {"--events": "on" if events else "off"}
        header = Header(FORMAT, results.versions()["asyncfdgm"], 0, settings)
        header.periods = [] if run.has_own_code else None
        earlier = _to_resume(run, folder.path, header) if resume else None
        if earlier:
            header.round, header.log, header.periods = earlier.round, earlier.log, earlier.periods
        elif not (resume or events):
            # A forgotten --resume should not cost a checkpoint that is further on.
            with contextlib.suppress(InputError):
                same = read_header(folder.path / CHECKPOINT)
                _refuse_changes(folder.path, same.settings, settings)
                header.round = same.round if same.engine == header.engine else 0
        if not events:
            (folder.path / UNFINISHED).unlink(missing_ok=True)
        log = EventDraft(folder.path, header.log) if events else None
        with contextlib.closing(log) if log else contextlib.nullcontext():
            yield Checkpoints(folder, header, seconds, log, resume=bool(earlier))


def _to_resume(run: Run, folder: Path, now: Header) -> Header | None:
    """Refuse another run. Start again one that cannot be shown to go on as it would have."""
    if not (folder / CHECKPOINT).exists():
        if run.scenario and (saved := _of_saved_result(folder, run.scenario)):
            _refuse_changes(folder, saved, of_scenario(run.scenario))
        reason = f"{folder} holds no checkpoint"
    elif (earlier := read_header(folder / CHECKPOINT)).engine != now.engine:
        # It may have had other keys, and knew code by other hashes.
        both = [k for k, v in now.settings.items() if k in earlier.settings and CODE not in v]
        _refuse_changes(folder, *({k: each.settings[k] for k in both} for each in (earlier, now)))
        reason = f"Another version of asyncfdgm wrote {folder / CHECKPOINT}"
    else:
        _refuse_changes(folder, earlier.settings, now.settings)
        was = {f"period {n}": each for n, each in enumerate(earlier.periods or (), 1)}
        with run.blamed():
            periods = {key: of_period(run.problem.at(n)) for n, key in enumerate(was, 1)}
        _refuse_changes(folder, was, periods)
        compared = (
            *earlier.settings.items(),
            *was.items(),
            *now.settings.items(),
            *periods.items(),
        )
        if unknown := [key for key, value in compared if value == UNKNOWN]:
            reason = f"Nothing shows that {unknown[0]} is the same"
        elif earlier.log and not reaches(folder, earlier.log):
            reason = f"The event log in {folder} is missing or changed"
        else:
            return earlier
    warn(f"{reason}, so the run starts from round 0.")
    return None


def _of_saved_result(folder: Path, now: Scenario) -> Identity | None:
    with contextlib.suppress(InputError):
        if saved := results.read_scenario(folder):
            return of_scenario(Scenario(folder / results.SCENARIO, saved, plugins=now.plugins))
    return None


def _refuse_changes(folder: Path, was: Identity, now: Identity) -> None:
    changes = [
        str(each)
        for each in differences(was, now)
        if UNKNOWN not in each
        and not (each.key == "rounds" and float(each.now) > float(each.was))
        and not (each.key == "tolerance" and float(each.now) < float(each.was))
    ]
    if changes:
        raise InputError(
            f"The run in {folder} cannot be resumed: {'; '.join(changes[:3])}. Only more rounds or "
            "a smaller tolerance may be given. Undo the change, or use another folder."
        )
