"""Check how fast files are read, and how that grows: `python benchmarks/reading.py [LIBSVM...]`.

Speed is the CPU time from a path to the table, over that of `numpy.loadtxt` or scikit-learn's
`load_svmlight_file` on the same file: the median of paired runs. Files named on the command line
are timed too, with class 1 against the rest. Typed containers are timed against their own library's
load, which only copies bytes; those ratios have no bound.

Growth is measured in fresh processes, which report the CPU time of the call and how far it
raised the peak resident memory. Ten times the input should cost at most about ten times as much.
Linux only, since no other system lets a process reset its peak.
"""

import multiprocessing
import re
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from asyncfdgm.files.networks.traces import read_trace
from asyncfdgm.files.tables import read_table
from asyncfdgm.files.text.decoding import Source

ROWS = FEATURES = 100_000
SPEED_PAIRS, GROWTH_PAIRS = 5, 3
WORST_SPEED, WORST_GROWTH = 2, 15

HEADER, NUMBERS = "a,b,c,d,e,f,g,h,y\n", "".join(f"{{{n}:.4f}}," for n in range(8))
ROW, WORDS = NUMBERS + "{label}\n", NUMBERS + "{word}\n"
# For each table: its header, a row, the keys of `read_table` and those of `loadtxt`. Words are
# left out of what `loadtxt` converts, so it does less than the reader.
TABLES = {
    "CSV": (HEADER, ROW, {}, {}),
    "CSV, no header": ("", ROW, {}, {}),
    "CSV, a quantity": (HEADER, NUMBERS + "{0:.6e}\n", {"classes": False}, {}),
    "CSV, word labels": (HEADER, WORDS, {}, {"usecols": range(8)}),
    "CSV, id and node": (
        "id,site," + HEADER,
        "r{row},n{node}," + ROW,
        {"ignore": ["id"], "node_column": "site"},
        {"usecols": range(2, 11)},
    ),
    "CSV, CRLF": (HEADER.replace("\n", "\r\n"), NUMBERS + "{label}\r\n", {}, {}),
    "CSV, tabs": (HEADER.replace(",", "\t"), ROW.replace(",", "\t"), {}, {"delimiter": "\t"}),
    "CSV, semicolons": (HEADER.replace(",", ";"), ROW.replace(",", ";"), {}, {"delimiter": ";"}),
    "CSV, whole numbers": ("", ROW.replace(".4f", ".0f"), {}, {}),
}
SPARSE = "{label}" + "".join(f" {n + 1}:{{{n}:.4f}}" for n in range(8)) + "\n"
TABLE, TRACE = partial(read_table, classes=True), partial(read_trace, round_seconds=100)


def write_rows(header: str, row: str, path: Path, scale: int = 1) -> None:
    generator, rows = np.random.default_rng(0), ROWS * scale
    features, labels = generator.normal(size=(rows, 8)), generator.integers(2, size=rows).tolist()
    with path.open("w", newline="") as file:
        file.write(header)
        for n, label in enumerate(labels):
            word = ("benign", "malignant")[label]
            file.write(
                row.format(*features[n].tolist(), label=label, word=word, row=n, node=n % 50)
            )


def write_wide(path: Path, scale: int = 1) -> None:
    """Write 20,000 rows of 50 non-zeros, however many features there are."""
    generator, step = np.random.default_rng(0), FEATURES * scale // 50
    with path.open("w") as file:
        for row in range(20_000):
            indices = np.arange(50) * step + generator.integers(step, size=50) + 1
            pairs = map("{}:{:.6g}".format, indices.tolist(), generator.random(50).tolist())
            print(row % 2, *pairs, file=file)


def write_trace(intervals: bool, path: Path, scale: int = 1) -> None:
    generator, rows = np.random.default_rng(0), ROWS * scale
    starts, nodes = generator.integers(rows, size=rows), generator.integers(200, size=(2, rows))
    ends = [starts + generator.integers(300, size=rows)] if intervals else []
    header = "start,end,u,v" if intervals else "time,u,v"
    np.savetxt(path, np.transpose([starts, *ends, *nodes]), "%d", ",", header=header, comments="")


GROWING = {
    "CSV, rows": (partial(write_rows, HEADER, ROW), TABLE),
    "LIBSVM, rows": (partial(write_rows, "", SPARSE), TABLE),
    "LIBSVM, features": (write_wide, TABLE),
    "contacts, rows": (partial(write_trace, False), TRACE),
    "intervals, rows": (partial(write_trace, True), TRACE),
}


def seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def race(name: str, path: Path, keys: dict, peer: Callable[[Path], object]) -> float:
    pairs = [
        (seconds(lambda: TABLE(Source.read(path), **keys)), seconds(lambda: peer(path)))
        for _ in range(SPEED_PAIRS)
    ]
    ratio = statistics.median(ours / theirs for ours, theirs in pairs)
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    print(f"{name:26} {ours:6.4f} against {theirs:6.4f} s (x{ratio:4.2f})", flush=True)
    return ratio


def speeds(path: Path, named: list[Path]) -> Iterator[float]:
    from sklearn.datasets import load_svmlight_file

    print("Against numpy.loadtxt")
    for name, (header, row, keys, options) in TABLES.items():
        write_rows(header, row, path)
        options = {"delimiter": ",", "skiprows": int(bool(header)), **options}
        yield race(name, path, keys, partial(np.loadtxt, **options))
    print("Against load_svmlight_file")
    write_rows("", SPARSE, path)
    yield race("LIBSVM, 8 features", path, {}, load_svmlight_file)
    write_wide(path, 10)
    yield race("LIBSVM, 1,000,000 features", path, {}, load_svmlight_file)
    for file in named:
        keys = {"labels": (-1, 1), "other_labels": "negative"}
        yield race(file.name, file, keys, load_svmlight_file)


def containers(path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq
    from scipy import io, sparse

    generator = np.random.default_rng(0)
    X, y = generator.normal(size=(ROWS, 8)), generator.integers(2, size=ROWS)
    wide = sparse.random_array((ROWS, FEATURES), density=10 / FEATURES, rng=generator)
    wide = sparse.hstack([wide, y[:, None]], "csr")
    table = pa.table({**dict(zip("abcdefgh", X.T, strict=True)), "y": y})
    forms = {
        ".npy": (lambda file: np.save(file, np.c_[X, y]), np.load),
        ".npz": (lambda file: np.savez(file, X=X, y=y), lambda path: dict(np.load(path))),
        ".npz, sparse": (lambda file: sparse.save_npz(file, wide), sparse.load_npz),
        ".mat": (lambda file: io.savemat(file, {"X": X, "y": y}), lambda p: io.loadmat(str(p))),
        "Parquet": (lambda file: pq.write_table(table, file), pq.read_table),
    }
    print("Against the format's own library")
    for name, (write, load) in forms.items():
        with path.open("wb") as file:
            write(file)
        race(name, path, {}, load)


def peak_megabytes() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def measure(path: Path, kind: str) -> tuple[float, float]:
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak that imports reached
    before = peak_megabytes()
    return seconds(lambda: GROWING[kind][1](Source.read(path))), peak_megabytes() - before


def growths(path: Path) -> Iterator[float]:
    print(f"At ten times {ROWS:,} rows or {FEATURES:,} features")
    for kind, (write, _) in GROWING.items():
        paths = [path, path.with_name("more")]
        write(paths[0], 1)
        write(paths[1], 10)
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            costs = np.array(
                [[pool.apply(measure, (each, kind)) for each in paths] for _ in range(GROWTH_PAIRS)]
            )
        (few_s, few_mb), (many_s, many_mb) = np.median(costs, axis=0)
        slower, larger = np.median(costs[:, 1] / costs[:, 0], axis=0)
        print(
            f"{kind:26} {few_s:5.2f} to {many_s:5.2f} s (x{slower:4.1f})  "
            f"{few_mb:4.0f} to {many_mb:4.0f} MiB (x{larger:4.1f})",
            flush=True,
        )
        yield max(slower, larger)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        containers(path)
        speed, growth = max(speeds(path, [*map(Path, sys.argv[1:])])), max(growths(path))
    return int(speed > WORST_SPEED or growth > WORST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
