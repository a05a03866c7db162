"""Filling a page's template. All text is escaped on the way in."""

from collections.abc import Iterable, Mapping

import jinja2

from asyncfdgm.report.panels import FIGURES
from asyncfdgm.study.wording import number

MOST_SCENARIO_CHARACTERS = 200_000


def render(
    template: str,
    *,
    scenario: str | None,
    versions: Mapping[str, str],
    thinned: Iterable[str],
    **content: object,
) -> str:
    """`thinned` says, a sentence each, what the page leaves out to stay small."""
    thinned = list(thinned)
    if scenario and len(scenario) > MOST_SCENARIO_CHARACTERS:
        scenario = scenario[:MOST_SCENARIO_CHARACTERS]
        thinned.append("The scenario is cut short. All of it is in scenario.toml.")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("asyncfdgm.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = cell
    environment.globals["figures"] = FIGURES
    page = environment.get_template(template)
    return page.render(content, scenario=scenario, versions=versions, thinned=thinned)


def cell(value: object) -> str:
    """A value as a table shows it."""
    if value is None:
        return "–"
    return number(value) if isinstance(value, int | float) else str(value)
