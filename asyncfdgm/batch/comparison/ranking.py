"""What a comparison ranks its methods by."""

import re
from typing import Any

import numpy as np

from asyncfdgm.base.errors import InputError, blaming, suggest
from asyncfdgm.engine.history import SPENT
from asyncfdgm.engine.observer import Observer
from asyncfdgm.network.faults.events import OUTSET
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.document import Scenario

ROUNDS_ON_A_BUDGET = 100_000
_MORE_IS_BETTER = r"(?i)accuracy|(^|[^a-z])(acc|auc|f1|r2|precision|recall|score|reward)($|[^a-z])"


def with_ranking(scenario: Scenario, run: Run) -> Scenario:
    """Fill in `compare.by` and `compare.best`, and give every run the budget."""
    keys, experiment, score = scenario.keys.compare, run.experiment, run.problem.score
    budget, faults = keys.budget or scenario.keys.budget, experiment.faults
    timed: object = faults.touch_messages or faults.compute or faults.step_times[1:]
    timed = timed or experiment.schedule.measured or not experiment.protocol.pacing.waits
    with blaming(str(scenario.path)):
        if "virtual_seconds" in (keys.by, *budget) and not timed:
            raise InputError(
                'Comparing by "virtual_seconds" needs time to pass. Set a delay, loss, '
                "compute time or bandwidth in [faults], or a deadline."
            )
        if score != "error":  # its runs have a fixed length, so only that score can win
            if budget or keys.by not in (None, score):
                given = "A budget" if budget else f'compare.by = "{keys.by}"'
                raise InputError(
                    f"{given} cannot rank runs that all last for the same periods. Remove it: "
                    f'they rank by "{score}".'
                )
            return scenario.overridden({"compare.by": score})
        if budget:
            return scenario.overridden({"budget": budget} | _on_a_budget(scenario, run))
        if keys.by not in (None, *SPENT):
            raise InputError(
                f'compare.by = "{keys.by}" is no cost, so it needs a budget such as '
                "{ bytes = 1e6 }, or a problem that changes, with two periods or more. "
                + suggest(keys.by, SPENT)
            )
        return scenario.overridden({"compare.by": keys.by or "rounds"})


def _on_a_budget(scenario: Scenario, run: Run) -> dict[str, Any]:
    keys, recorded = scenario.keys.compare, run.experiment.metrics
    judge = Observer(
        run.problem, run.problem.profiles, np.array, run.experiment.casts[OUTSET]
    ).judge
    columns = [*["error"] * (judge.optimum is not None), *recorded, *run.problem.metrics()]
    by = keys.by or ("error" if judge.optimum is not None else "objective")
    if by not in columns:
        why = "With no centralised optimum there is no error. " * (by == "error")
        raise InputError(
            f'{why}With a budget, compare.by must be one of {", ".join(columns)}, not "{by}".'
        )
    best = keys.best or ("highest" if re.search(_MORE_IS_BETTER, by) else "lowest")
    changes: dict[str, Any] = {"compare.by": by, "compare.best": best}
    if by not in ("error", *recorded):
        changes["record"] = [*scenario.keys.record, by]
    return changes | {"rounds": scenario.settings.get("rounds", ROUNDS_ON_A_BUDGET)}
