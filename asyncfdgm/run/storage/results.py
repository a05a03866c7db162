"""Saving a result to a folder and loading it again."""

import contextlib
import csv
import io
import json
import math
import platform
import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import tomli_w

from asyncfdgm.base.arrays import Array, plain
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import inert
from asyncfdgm.engine.history import typed
from asyncfdgm.engine.record import ConnectivityReport, Cut, NodeChange, RunRecord
from asyncfdgm.engine.timeline import Course, Timeline
from asyncfdgm.files import migrations
from asyncfdgm.files.migrations import DAMAGE, FORMAT
from asyncfdgm.network.graphs import ByName
from asyncfdgm.network.traffic import Traffic
from asyncfdgm.problems.kinds import view_of
from asyncfdgm.run.storage.events import EVENTS, EventDraft
from asyncfdgm.run.storage.folder import Content, Folder
from asyncfdgm.scenario.document import Scenario

SUMMARY, HISTORY, TIMELINE = "summary.json", "history.csv", "timeline.npz"
SCENARIO = "scenario.toml"
_MARK = "# The resolved scenario of the run saved here. Once you edit it, it is yours."
_FIELDS = [k for k in RunRecord.__dataclass_fields__ if k not in ("history", "timeline", "answer")]


_version = cache(metadata.version)  # each look-up takes as long as a few rounds


def versions() -> dict[str, str]:
    """The versions that a repeat of a run needs."""
    packages = ("asyncfdgm", "numpy", "scipy", "networkx")
    return {"python": platform.python_version()} | {p: _version(p) for p in packages}


def summarise(result: RunRecord) -> dict[str, Any]:
    """What `run --json` prints, as plain data."""
    fields = {name: getattr(result, name) for name in _FIELDS}
    summary: dict[str, Any] = plain({"format": FORMAT} | fields)
    return summary | {"versions": versions()} | dict(plain(result.answer))


def claimed(
    folder: str | Path,
    scenario: Mapping[str, Any] | None,
    more: Iterable[str] = (),
    inputs: Iterable[Path] = (),
) -> contextlib.AbstractContextManager[Folder]:
    """Take a folder for a result, its resolved scenario and `more` files."""
    names = [HISTORY, TIMELINE, *more]
    names += [] if _was_edited_into(opened := Folder(folder), scenario) else [SCENARIO]
    return opened.claimed(SUMMARY, names, inputs=inputs)


def _was_edited_into(folder: Folder, scenario: Mapping[str, Any] | None) -> bool:
    """Whether the user has edited a saved run's scenario into this one. That file then stands."""
    with contextlib.suppress(InputError):
        if scenario and not folder.owns(SCENARIO) and folder.owns(SUMMARY):
            return Scenario.read(folder.path / SCENARIO).resolved() == scenario
    return False


def save_result(
    result: RunRecord,
    folder: Folder,
    scenario: Mapping[str, Any] | None = None,
    events: EventDraft | None = None,
) -> None:
    """Write a run's files in place of an earlier run's, all or none."""
    scenario = None if _was_edited_into(folder, scenario) else scenario
    files: dict[str, Content | None] = {
        HISTORY: _history_csv(result),
        TIMELINE: _timeline_npz(result.timeline),
        SCENARIO: None if scenario is None else f"{_MARK}\n{tomli_w.dumps(scenario)}",
        SUMMARY: _summary_json(summarise(result)),
        EVENTS: events.copy_to if events else None,
    }
    if not events and (folder.path / EVENTS).exists():
        with contextlib.suppress(InputError):
            if read_summary(folder.path).get("wall_seconds") == result.wall_seconds:
                del files[EVENTS]  # it is the log of this very run
    folder.write(files)
    if events:
        events.needed = False


def _timeline_npz(line: Timeline) -> bytes:
    layout = np.frombuffer(json.dumps([line.nodes, line.links, line.stride]).encode(), np.uint8)
    arrays: dict[str, Any] = {"layout": layout, "states": line.states, "distances": line.distances}
    arrays |= {"directed": True} if line.directed else {}
    np.savez_compressed(
        packed := io.BytesIO(), **arrays, **line.course._asdict() if line.course else {}
    )
    return packed.getvalue()


def _summary_json(summary: Mapping[str, Any]) -> str:
    """A field a line. Indenting each of a million coefficients would take seconds."""
    fields = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in summary.items())
    return "{\n" + ",\n".join(fields) + "\n}\n"


def _history_csv(result: RunRecord) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(inert, result.history))
    for row in zip(*(column.tolist() for column in result.history.values()), strict=True):
        writer.writerow("" if math.isnan(value) else value for value in row)
    return text.getvalue()


def read_summary(folder: Path) -> dict[str, Any]:
    if not ((opened := Folder(folder)).path / SUMMARY).is_file():
        raise InputError(f"{folder} holds no saved run. Make one with `run --out`.")
    return opened.read(SUMMARY, dict[str, Any], "Repeat the run.")


def read_scenario(folder: Path) -> dict[str, Any] | None:
    """The resolved scenario of a saved run, or None if the run was made from Python."""
    try:
        return migrations.scenario(tomllib.loads((folder / SCENARIO).read_text("utf-8")))
    except FileNotFoundError:
        return None
    except ValueError as error:
        raise InputError(f"{folder / SCENARIO} is damaged: {error}. Repeat the run.") from None


def load_record(folder: Path) -> RunRecord:
    summary, settings = read_summary(folder), None
    with contextlib.suppress(InputError):
        settings = read_scenario(folder)
    try:
        summary = migrations.summary(summary, settings)
        fields = {key: summary[key] for key in _FIELDS if key in summary}
        answer = {k: v for k, v in summary.items() if k not in (*_FIELDS, "format", "versions")}
        answer = view_of(fields.get("kind", "")).restored(answer)
        fields |= {
            "disagreement": float(_array(summary["disagreement"])),
            "x": _array(summary["x"]),
            "nodes": _arrays(summary["nodes"]),
            "optimum": summary["optimum"] and _array(summary["optimum"]),
            "messages": msgspec.convert(summary["messages"], Traffic),
            "connectivity": msgspec.convert(summary["connectivity"], ConnectivityReport),
            "node_events": msgspec.convert(summary["node_events"], tuple[NodeChange, ...]),
            "cuts": msgspec.convert(summary.get("cuts", ()), tuple[Cut, ...]),
            "notes": tuple(summary["notes"]),
        }
        return RunRecord(
            **fields, answer=answer, history=_history(folder), timeline=_timeline(folder)
        )
    except DAMAGE as error:
        raise InputError(f"The run in {folder} is damaged ({error!r}). Repeat it.") from None


def _array(values: object) -> Array:
    return np.array(values, dtype=np.float64)


def _arrays(by_name: Mapping[str, object]) -> dict[str, Array]:
    return ByName({name: _array(values) for name, values in by_name.items()})


def _history(folder: Path) -> dict[str, Any]:
    names, *rows = csv.reader((folder / HISTORY).read_text("utf-8-sig").splitlines())
    columns = _array([[cell or "nan" for cell in row] for row in rows]).reshape(-1, len(names)).T
    names = [name[1:] if inert(name[1:]) == name else name for name in names]
    return typed(dict(zip(names, columns, strict=True)))


def _timeline(folder: Path) -> Timeline:
    # NumPy would leave a damaged file open.
    with (folder / TIMELINE).open("rb") as file, np.load(file, allow_pickle=False) as stored:
        nodes, links, stride = json.loads(stored["layout"].tobytes())
        ends = tuple((u, v) for u, v in links)
        course = Course(*(stored[key] for key in Course._fields)) if "values" in stored else None
        frames = stored["states"], stored["distances"]
        return Timeline(tuple(nodes), ends, stride, *frames, course, "directed" in stored)
