"""The optimisation methods: settings, per-node state and arithmetic. No asyncio."""

import importlib
import pkgutil

from asyncfdgm.methods.admm.adaptive import AdaptiveAdmm
from asyncfdgm.methods.admm.guarded import GuardedAdmm
from asyncfdgm.methods.admm.plain import Admm
from asyncfdgm.methods.averaging.acc_gt import AccGt
from asyncfdgm.methods.averaging.adom import Adom
from asyncfdgm.methods.averaging.dgd import Dgd
from asyncfdgm.methods.averaging.diging import Diging
from asyncfdgm.methods.averaging.extra import Extra
from asyncfdgm.methods.averaging.nids import Nids
from asyncfdgm.methods.averaging.proximal import Proximal
from asyncfdgm.methods.averaging.subgradient import Subgradient
from asyncfdgm.methods.base import MethodSettings
from asyncfdgm.methods.dual.fdgm import Fdgm
from asyncfdgm.methods.dual.fdgm_aa import FdgmAA
from asyncfdgm.methods.dual.fdgm_qn import FdgmQN
from asyncfdgm.methods.push.adaptive import PushAdaptive
from asyncfdgm.methods.push.rivals import PushDiging, PushPull

__all__ = [
    "AccGt",
    "AdaptiveAdmm",
    "Admm",
    "Adom",
    "Dgd",
    "Diging",
    "Extra",
    "Fdgm",
    "FdgmAA",
    "FdgmQN",
    "GuardedAdmm",
    "MethodSettings",
    "Nids",
    "Proximal",
    "PushAdaptive",
    "PushDiging",
    "PushPull",
    "Subgradient",
]

# A method registers itself, so a new file in this folder needs no mention here.
for _module in pkgutil.walk_packages(__path__, f"{__name__}."):
    importlib.import_module(_module.name)
