"""How weights, safeguard, memory, dimension and a very sparse trace change the rounds."""

import warnings

from common import INSTANCES, objects, paper, print_table, real, reference, shared_folder

import asyncfdgm as af
from asyncfdgm.methods.dual.core import DualMethod


class PaperWeights(af.FdgmQN):
    """fdgm-qn with the paper's h = 1 / (larger live degree), to show what its own weights add."""

    name = "fdgm-qn, paper's weights"
    loads, stretches = DualMethod.loads, DualMethod.stretches


warnings.simplefilter("ignore", af.SettingsWarning)
loose, wide = reference("loose"), paper(0, features=100)
hospital = objects(INSTANCES["hospital"](shared_folder()))
cases = [
    ("loose", loose, PaperWeights()),
    ("hospital", hospital, PaperWeights()),
    ("hospital", hospital, af.FdgmQN()),
    ("loose", loose, af.AdaptiveAdmm("scalar")),
    ("loose", loose, af.Fdgm()),
    ("loose", loose, af.FdgmAA(safeguard="bound")),
    *(("loose", loose, af.FdgmAA(memory=m, candidate="paper")) for m in (11, 16, 21, 40)),
    *(("loose", loose, af.FdgmAA(memory=m, candidate="secant")) for m in (10, 40)),
    *(
        ("d = 100", wide, method)
        for method in (af.Fdgm(), af.FdgmAA(), af.FdgmQN(), af.AdaptiveAdmm())
    ),
]
rows = []
for name, instance, method in cases:
    result = af.solve(*instance, method, rounds=50_000, tolerance=1e-8)
    accepted = "" if result.accepted is None else f"{result.accepted:.1%}"
    rows.append([name, method, result.rounds_to(1e-8), accepted])
print_table(["instance", "method", "rounds", "candidates accepted"], rows)

trace = {"columns": ["u", "v", "-", "time"], "round_seconds": 600}
museum = real("heart_scale", "contacts/out.sociopatterns-infectious", **trace)
museum = objects(museum(shared_folder()))
rows = [
    [method.name, f"{af.solve(*museum, method, rounds=1000).error:.2g}"]
    for method in (PaperWeights(), af.FdgmQN(), af.Admm(), af.AdaptiveAdmm())
]
print_table(["over the Infectious trace", "error after 1000 rounds"], rows)
