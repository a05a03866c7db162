"""Studies: every combination of a scenario's `[sweep]`, saved run by run."""

from asyncfdgm.study.api import run_study

__all__ = ["run_study"]
