"""Write `stored/VERSION` and `names.json` with a release: `python tests/release/record.py DOCS`.

That release must be installed, DOCS is its manual, and `stored/VERSION/inputs` must be there. The
files are as it wrote them, except that their own folder's path has become `..`.
"""

import contextlib
import json
import re
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import interface

import asyncfdgm as af

HERE = Path(__file__).resolve().parent


class HalfDone(Exception):
    pass


def stop_half_way(done, total):
    if 2 * done == total:
        raise HalfDone


def store_results(folder):
    def command(verb, scenario, out, *more):
        words = [verb, folder / "inputs" / f"{scenario}.toml", "--out", folder / out, *more]
        subprocess.run([sys.executable, "-m", "asyncfdgm", *words], check=True)

    command("run", "run", "run", "--events")
    for name in ("lasso", "regression", "grid", "changing"):
        command("run", name, name)
        (folder / name / "checkpoint.zip").unlink()
    af.write_report(folder / "lasso")
    command("compare", "comparison", "comparison", "--jobs=1")
    for verb in ("stress", "shrink"):
        command(verb, "searched", verb, "--jobs=1")
        shutil.rmtree(folder / verb / "figures")
        (folder / verb / "report.html").unlink()
    with contextlib.suppress(HalfDone):
        af.run_study(folder / "inputs/study.toml", folder / "study", jobs=1, progress=stop_half_way)
    for path in (*folder.glob("*/scenario.toml"), folder / "study" / "study.json"):
        path.write_text(path.read_text().replace(folder.as_posix(), ".."))


def documented(reference):
    """The public names with the members and signatures that the reference shows, and the flags."""
    sections = dict(re.findall(r"^### (\S+)\n(.*?)(?=^##+ \w+\n|\Z)", reference, re.M | re.S))
    names = interface.names()
    for path, entry in names.items():
        text = sections[name := path.rpartition(".")[2]]
        shown = re.findall(r"`(?:\w+\.)*(\w+)", text)
        entry["members"] = {k: v for k, v in entry.get("members", {}).items() if k in shown}
        entry["parameters"] = entry["parameters"] if f"{name}(" in text else None
    return names | {f"python -m {each}": interface.flags(each) for each in interface.programs()}


if __name__ == "__main__":
    stored = HERE / "stored" / version("asyncfdgm")
    for old in {path for path in stored.iterdir() if path.is_dir()} - {stored / "inputs"}:
        shutil.rmtree(old)
    store_results(stored)
    table = documented(Path(sys.argv[1], "reference.md").read_text("utf-8"))
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    (HERE / "names.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
