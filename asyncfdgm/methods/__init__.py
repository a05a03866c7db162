"""The optimisation methods: settings, per-node state and arithmetic. No asyncio."""

import importlib
import pkgutil

from asyncfdgm.methods.admm import Admm
from asyncfdgm.methods.admm_adaptive import AdaptiveAdmm
from asyncfdgm.methods.base import MethodSettings
from asyncfdgm.methods.dgd import Dgd
from asyncfdgm.methods.diging import Diging
from asyncfdgm.methods.extra import Extra
from asyncfdgm.methods.fdgm import Fdgm
from asyncfdgm.methods.fdgm_aa import FdgmAA
from asyncfdgm.methods.fdgm_qn import FdgmQN
from asyncfdgm.methods.nids import Nids
from asyncfdgm.methods.proximal import Proximal
from asyncfdgm.methods.subgradient import Subgradient

__all__ = [
    "AdaptiveAdmm",
    "Admm",
    "Dgd",
    "Diging",
    "Extra",
    "Fdgm",
    "FdgmAA",
    "FdgmQN",
    "MethodSettings",
    "Nids",
    "Proximal",
    "Subgradient",
]

# A method registers itself, so a new file in this folder needs no mention here.
for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
