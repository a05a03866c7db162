"""Write `stored/VERSION`, with that release installed: `python -m tests.release.record`.

Its `inputs` must be there. The files are as the release wrote them, except that the folder's own
path has become `..`.
"""

import inspect
import json
import re
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import asyncfdgm as af
from asyncfdgm.remote import frames
from asyncfdgm.remote.wire import Wire
from tests.release import hooks, interface, program

STORED = Path(__file__).resolve().parent / "stored"
RELEASES = {"0.1.0": "commit 524ea51", "0.3.0": "commit 64e7601"}
SCENARIOS = {
    "0.1.0": ("faults", "dialects", "libsvm", "defaults"),
    "0.3.0": ("words", "free", "searched", "arrays"),
}


class HalfDone(Exception):
    pass


def command(*words):
    words = [sys.executable, "-m", "asyncfdgm", *map(str, words), "--json"]
    printed = json.loads(subprocess.check_output(words))
    return {key: value for key, value in printed.items() if key != "folder"}


def scenario_keys():
    """Every key, without the tables that hold it in a scenario."""
    from asyncfdgm.methods.registry import REGISTERED, is_built_in
    from asyncfdgm.scenario import keys

    tables = [each for name, each in vars(keys).items() if re.fullmatch(r"[A-Z]\w+Keys", name)]
    tables += [af.Protocol, af.LinkFaults, af.LostMessage, af.Partition, af.RandomFailures]
    tables += filter(is_built_in, REGISTERED["method"].values())
    for kinds in (keys.EVENTS, keys.DELAYS, keys.LOSSES):
        tables += kinds.values()
    found = (inspect.signature(table).parameters for table in tables if inspect.isclass(table))
    return sorted({"name", "kind", "event"}.union(*found))


def stop_half_way(done, total):
    if 2 * done == total:
        raise HalfDone


def store_results(folder):
    """Return what the commands printed."""
    inputs, outputs = folder / "inputs", {}
    plugin = ("--plugin", inputs / "plugin.py")
    command("run", inputs / "words.toml", "--out", folder / "run", "--events")
    command("run", inputs / "own.toml", *plugin, "--out", folder / "own", "--set", "rounds=3")
    outputs["run own"] = command("run", inputs / "own.toml", *plugin)
    for verb in ("stress", "shrink"):
        outputs[verb] = command(verb, inputs / "searched.toml", "--out", folder / verb, "--jobs=1")
    interface.load(inputs / "plugin.py")
    try:
        af.run_study(inputs / "own.toml", folder / "study", jobs=1, progress=stop_half_way)
    except HalfDone:
        shutil.copytree(folder / "study", folder / "finished")
    outputs["study"] = command("study", inputs / "own.toml", *plugin, "--out", folder / "finished")
    for drawn in ("finished", "*/figures", "*/__pycache__"):
        for path in folder.glob(drawn):
            shutil.rmtree(path)
    for page in folder.glob("*/report.html"):
        page.unlink()
    return outputs


def main():
    release = version("asyncfdgm")
    folder = STORED / release
    for old in set(folder.glob("*/")) - {folder / "inputs"}:
        shutil.rmtree(old)
    outputs = store_results(folder)
    for name in SCENARIOS[release]:
        for verb in ("run", "check"):
            outputs[f"{verb} {name}"] = command(verb, folder / "inputs" / f"{name}.toml")
    for path in (*folder.glob("*/scenario.toml"), folder / "study" / "study.json"):
        path.write_text(path.read_text().replace(folder.as_posix(), ".."))
    (folder / "wait.msgpack").write_bytes(next(Wire().pack("workers", frames.Wait(), 1024)))
    recorded = {
        "names": interface.names(),
        "hooks": hooks.called(),
        "flags": {each: interface.flags(each) for each in interface.programs()},
        "keys": {"scenario": scenario_keys()},
        "outputs": outputs,
        "iterates": {
            f"{name}, {sync}": program.run(method, sync)
            for name, method in program.METHODS.items()
            for sync in ("barrier", "deadline", "free")
        },
    }
    for name, table in recorded.items():
        write(folder / f"{name}.json", table)


def write(path, table):
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
