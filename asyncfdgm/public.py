"""The public names, which `import asyncfdgm` offers. Other modules are internal."""

from asyncfdgm.base.errors import InputError, RunError, SettingsWarning
from asyncfdgm.batch.comparison.compare import Comparison, compare
from asyncfdgm.batch.reports import write_report
from asyncfdgm.batch.search.searching import shrink, stress
from asyncfdgm.batch.study.running import run_study
from asyncfdgm.batch.study.study import Study
from asyncfdgm.costs import (
    Ball,
    Box,
    Cost,
    Custom,
    CvxpyCost,
    Halfspace,
    Huber,
    Logistic,
    Quadratic,
    Softmax,
    Squared,
    optimum,
    paper_costs,
)
from asyncfdgm.methods import (
    AccGt,
    AdaptiveAdmm,
    Admm,
    Adom,
    Dgd,
    Diging,
    Extra,
    Fdgm,
    FdgmAA,
    FdgmQN,
    GuardedAdmm,
    Nids,
    Proximal,
    PushAdaptive,
    PushDiging,
    PushPull,
    Subgradient,
)
from asyncfdgm.methods.dual.core import Accelerated, Terms
from asyncfdgm.methods.dual.state import Dual
from asyncfdgm.methods.primal import Local, Method
from asyncfdgm.methods.registry import register
from asyncfdgm.methods.tuning import tunable
from asyncfdgm.network.faults.channels import (
    Exponential,
    GilbertElliott,
    Lognormal,
    Pareto,
    Uniform,
)
from asyncfdgm.network.faults.events import (
    Join,
    Leave,
    Lie,
    Outage,
    Partition,
    Pause,
    RandomFailures,
    Restart,
    Slow,
)
from asyncfdgm.network.faults.settings import CorruptMessage, Faults, LinkFaults, LostMessage
from asyncfdgm.network.graphs import generate as topology
from asyncfdgm.network.schedule import Schedule
from asyncfdgm.problems.changing import Changing
from asyncfdgm.problems.coupled.problem import Coupled
from asyncfdgm.problems.overlapping.problem import Overlapping
from asyncfdgm.protocol.settings import Protocol
from asyncfdgm.run.result import Interrupted, Result, load, plot
from asyncfdgm.run.solving import emulate, run_scenario, solve
from asyncfdgm.run.storage.events import event_log
from asyncfdgm.scenario.network_files import read_failures, read_topology, read_trace

__all__ = [
    "AccGt",
    "Accelerated",
    "AdaptiveAdmm",
    "Admm",
    "Adom",
    "Ball",
    "Box",
    "Changing",
    "Comparison",
    "CorruptMessage",
    "Cost",
    "Coupled",
    "Custom",
    "CvxpyCost",
    "Dgd",
    "Diging",
    "Dual",
    "Exponential",
    "Extra",
    "Faults",
    "Fdgm",
    "FdgmAA",
    "FdgmQN",
    "GilbertElliott",
    "GuardedAdmm",
    "Halfspace",
    "Huber",
    "InputError",
    "Interrupted",
    "Join",
    "Leave",
    "Lie",
    "LinkFaults",
    "Local",
    "Logistic",
    "Lognormal",
    "LostMessage",
    "Method",
    "Nids",
    "Outage",
    "Overlapping",
    "Pareto",
    "Partition",
    "Pause",
    "Protocol",
    "Proximal",
    "PushAdaptive",
    "PushDiging",
    "PushPull",
    "Quadratic",
    "RandomFailures",
    "Restart",
    "Result",
    "RunError",
    "Schedule",
    "SettingsWarning",
    "Slow",
    "Softmax",
    "Squared",
    "Study",
    "Subgradient",
    "Terms",
    "Uniform",
    "compare",
    "emulate",
    "event_log",
    "load",
    "optimum",
    "paper_costs",
    "plot",
    "read_failures",
    "read_topology",
    "read_trace",
    "register",
    "run_scenario",
    "run_study",
    "shrink",
    "solve",
    "stress",
    "topology",
    "tunable",
    "write_report",
]
