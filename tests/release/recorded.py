"""What the releases gave, and the comparison of today's output with it."""

import json

import pytest

from tests.release.interface import leaves
from tests.release.record import RELEASES, STORED

# Times, versions and sentences may change.
FREE = {"wall_seconds", "versions", "notes", "files"}
SENTENCES = (".reason", ".broken")


def recorded(release, name):
    return json.loads((STORED / release / f"{name}.json").read_text("utf-8"))


def each_recorded(name):
    """The release and the key of every entry."""
    return [(release, key) for release in RELEASES for key in recorded(release, name)]


def assert_holds(now, then, method=None):
    """Every field that the release had is still there, with the same value to round-off."""
    assert now.keys() >= then.keys()
    # Anderson's weights magnify round-off: other BLAS kernels move these iterates by up to 3e-8.
    found, noise = leaves(now), 1e-6 if method == "fdgm-aa" else 1e-11
    for path, value in leaves({key: then[key] for key in then.keys() - FREE}).items():
        if path.endswith(SENTENCES):
            continue
        close = pytest.approx(value, rel=1e-9, abs=noise) if isinstance(value, float) else value
        assert found[path] == close, path
