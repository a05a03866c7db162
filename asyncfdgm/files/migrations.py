"""Bringing what older releases stored up to date, as it loads."""

import base64
import contextlib
import copy
import csv
import json
import re
import tomllib
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec

FORMAT = 1
"""Of everything that is stored. What a newer one needs of an older belongs in this module."""
DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RuntimeError,
    MemoryError,
    csv.Error,
    msgspec.DecodeError,
    zipfile.BadZipFile,
    zlib.error,
)
"""What reading a damaged file can raise."""

_WRITTEN_OUT = {
    "problem": ("missing", "split", "standardize", "intercept"),
    "network": ("repeat", "largest_component"),
    "protocol": ("deadline", "retries", "ledger", "retry_limit"),
}
"""Every release stores these keys even at their defaults. Nobody types them all."""


def scenario(settings: dict[str, Any]) -> dict[str, Any]:
    """Give a scenario that an older release stored the defaults under which it ran.

    It is known by its keys alone, so it may have been moved, renamed or edited.
    """
    with contextlib.suppress(TypeError, AttributeError):  # whoever reads the keys will say why
        given = {f"{table}.{key}" for table in _WRITTEN_OUT for key in settings.get(table, ())}
        given |= set(settings.get("sweep", ()))
        stored = all(
            {table, f"{table}.{key}"} & given
            for table, keys in _WRITTEN_OUT.items()
            for key in keys
        )
        if stored and "problem.data" in given and "problem.l1_on_intercept" not in given:
            settings = copy.deepcopy(settings)
            problem, sweep = settings["problem"], settings.get("sweep", {})
            problem["l1_on_intercept"] = True
            if "problem.center_target" in sweep:
                swept = sweep["problem.center_target"]
                sweep["problem.center_target"] = [each and "mean" for each in swept]
            else:
                problem["center_target"] = problem.get("center_target", False) and "mean"
        elif stored and "problem" not in settings:  # a study that swept the whole table
            settings = copy.deepcopy(settings)
            for problem in filter(
                lambda table: "data" in table, settings["sweep"].get("problem", ())
            ):
                centred = problem.get("center_target", False) and "mean"
                problem |= {"l1_on_intercept": True, "center_target": centred}
    return settings


def summary(fields: dict[str, Any], settings: Mapping[str, Any] | None) -> dict[str, Any]:
    """Add what the summary of an older run lacks. `settings` are its scenario's."""
    telltales = {"generation": "grid", "decisions": "coupled", "samples": "fit"}
    added: dict[str, Any] = {
        "kind": next((kind for key, kind in telltales.items() if key in fields), "consensus")
    }
    if (coefficients := fields.get("coefficients")) and "model" not in fields:
        logistic = (settings or {}).get("problem", {}).get("loss") == "logistic"
        constant = list(coefficients)[-1] == "intercept"
        added["model"] = {"constant": constant, "classes": ["-1", "1"] if logistic else None}
    return added | fields


_QUOTED_EXCEPTION = re.compile(r"\w(Error|Exception)[(:]|No such file|cannot be read|not installed")


def batch(name: Path, fields: dict[str, Any]) -> dict[str, Any]:
    """Bring the records up to date in a file of a study, a search or a comparison."""
    if name.name == "comparison.json":
        for entry in fields["entries"]:
            for each in (*entry["runs"]["records"], *(record for _, record in entry["tuning"])):
                _record(each)
    elif name.name == "search.json":
        found = fields["findings"]
        trials = [each["trial"] for each in found.get("tried", ())]
        for each in filter(None, (*trials, *map(found.get, ("baseline", "original", "shrunk")))):
            each.setdefault("numbers", {key: each.get(key) for key in ("rounds", "error")})
    elif name.parent.name == "runs" and "numbers" in fields:
        _record(fields)
    return fields


def _record(fields: dict[str, Any]) -> None:
    """A release before 0.7.0 also stored a worker's failures as final. They quote an exception."""
    if "score" not in fields:
        fields["score"] = "tracking_error" if "tracking_error" in fields["numbers"] else "error"
        if fields["status"] == "failed" and _QUOTED_EXCEPTION.search(fields["reason"]):
            fields["final"] = False


_PNG, _PDF = rb"\x89PNG.*Matplotlib", rb"%PDF"
_EVENTS = rb'\{"event":|\Z'
_BEGINNINGS: dict[str, dict[str, bytes]] = {
    "run": {
        "summary.json": rb'\{\s*"format": 1,\s*"method"',
        "history.csv": rb"round,error,",
        "timeline.npz": rb"PK.{28}layout",
        "events.jsonl": _EVENTS,
        "scenario.toml": rb"# The resolved scenario of the run saved here",
    },
    "checkpoint": {"checkpoint.zip": rb"PK.{28}header\.json"},
    "study": {
        "study.json": rb'\{\s*"format": 1,\s*"name"',
        "runs.csv": rb"[^\n]*status,rounds,",
        "summary.csv": rb"[^\n]*runs,converged,",
        "scenario.toml": rb"",
    },
    "search": {
        "search.json": rb'\{"format":1,"findings"',
        "events.jsonl": _EVENTS,
        "failures.csv": rb"",
        "test_shrunk.py": rb'"""These faults',
        "scenario.toml": rb"",
    },
    "comparison": {"comparison.json": rb'\{"format":1,"by"', "scenario.toml": rb""},
    "page": {"report.html": rb"<!doctype html>.* \xc2\xb7 asyncfdgm</title>"},
    "tables": {
        "table.csv": rb"name,settings,seeds,",
        "table.tex": rb".*\\begin\{tabular\}",
        "curves.csv": rb"name,setbacks,axis,",
    },
    "demo": {"links.csv": rb"u,v\n", "demo.png": _PNG},
}
"""How the files of each kind of output begin. The others count only beside the first."""
_LEFT_OUT = ("other_labels", "tick", "measured", "aggregate", "tolerate", "candidate")
"""An old checkpoint omits these keys at their defaults, and others that are off."""
_EDITED_SECONDS = 5


def our_files(folder: Path) -> Iterator[str]:
    """Those that a release before 0.7.0 wrote, which kept no list of them."""
    for kind, beginnings in _BEGINNINGS.items():
        found = [name for name, each in beginnings.items() if _begins(folder / name, each)]
        first = next(iter(beginnings))
        if first in found and (kind != "demo" or len(found) == len(beginnings)):
            yield from (name for name in found if not _is_edited(folder / name, folder / first))
            if kind == "page":
                yield from _figures_in(folder / first)


def _begins(path: Path, pattern: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.match(pattern, file.read(4096), re.DOTALL))


def _figures_in(page: Path) -> Iterator[str]:
    """A page holds a copy of each of its figures, but for that of the links."""
    text, folder = page.read_bytes(), page.parent
    for png in (*folder.glob("figure.png"), *folder.glob("figures/*.png")):
        ours = re.fullmatch(r"\w[\w.-]*", png.name) and _begins(png, _PNG)
        if ours and (png.stem == "links" or base64.b64encode(png.read_bytes()) in text):
            yield (name := png.relative_to(folder).as_posix())
            if _begins(png.with_suffix(".pdf"), _PDF):
                yield name.removesuffix("png") + "pdf"


def _is_edited(path: Path, head: Path) -> bool:
    """Ask what else the folder says of a file that users edit, or failing that its date."""
    if path.name not in ("scenario.toml", "failures.csv", "test_shrunk.py"):
        return False
    if path.name == "scenario.toml":
        text = path.read_text("utf-8", "replace")
        if re.search(r"(?m)^#(?! The resolved scenario)| # [^\"\n]*$", text):
            return True
        with contextlib.suppress(*DAMAGE):
            if head.name == "study.json":
                return bool(json.loads(head.read_bytes())["scenario"] != text)
            with zipfile.ZipFile(head.with_name("checkpoint.zip")) as checkpoint:
                return _contradicts(
                    tomllib.loads(text), json.loads(checkpoint.read("header.json"))["settings"]
                )
    return path.stat().st_mtime > head.stat().st_mtime + _EDITED_SECONDS


def _contradicts(value: Any, ran: Mapping[str, str], key: str = "") -> bool:
    """`ran` has JSON by dotted key, a hash for a file, and nothing for some defaults."""
    if isinstance(value, dict):
        own = value.keys() - {"sweep", "stress", "compare"}
        return any(_contradicts(value[name], ran, f"{key}.{name}".lstrip(".")) for name in own)
    if key not in ran:
        return bool(value) and key.rpartition(".")[2] not in _LEFT_OUT
    return not ran[key].startswith('"sha256 ') and json.loads(ran[key]) != value


def undo_killed_saving(folder: Path) -> None:
    """A release before 0.7.0 moved the old files aside, and left a journal until it was done."""
    with contextlib.suppress(*DAMAGE):
        existed = json.loads((folder / ".replacing").read_bytes())["existed"]
        if all(re.fullmatch(r"\w[\w.-]*", name) for name in existed):
            if not (folder / list(existed)[-1]).exists():
                for name in filter(lambda name: (folder / f".{name}.replaced").exists(), existed):
                    (folder / f".{name}.replaced").replace(folder / name)
            (folder / ".replacing").unlink()
