"""The keys of a problem that a registered function makes."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from asyncfdgm.base.errors import InputError, blaming
from asyncfdgm.base.origins import describe_failure
from asyncfdgm.base.parsing import build
from asyncfdgm.problems.consensus.hosting import CostHosting
from asyncfdgm.problems.consensus.problem import Consensus
from asyncfdgm.problems.keys import Notes, ProblemKeys, Site
from asyncfdgm.problems.problem import Problem


@dataclass(frozen=True)
class CostKeys(ProblemKeys, key="costs"):
    """The function returns costs by node, or a whole problem of any kind."""

    costs: str
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def function(self) -> str:
        return self.costs

    def hosting(self) -> CostHosting:
        return CostHosting(self)

    def build(self, site: Site) -> tuple[Problem, Notes]:
        function = partial(site.registered(self.costs), list(site.nodes), site.seed)
        with blaming(f"{site.path}: problem.costs = {self.costs!r}"):
            try:
                made = build(function, self.options, "problem.options")
                return made if isinstance(made, Problem) else Consensus(made), {}
            except (InputError, MemoryError):
                raise
            except Exception as error:
                raise InputError(describe_failure(error)) from error
