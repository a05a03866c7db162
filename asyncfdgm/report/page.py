"""Filling a page's template. All text is escaped on the way in."""

from collections.abc import Iterable, Mapping
from typing import Any

import jinja2
import tomli_w

from asyncfdgm.base.wording import number
from asyncfdgm.report.paths import shareable, shareable_settings

MOST_SCENARIO_CHARACTERS = 200_000


def render(
    template: str,
    *,
    scenario: Mapping[str, Any] | None,
    versions: Mapping[str, str],
    thinned: Iterable[str],
    **content: object,
) -> str:
    """`thinned` says, a sentence each, what the page leaves out to stay small."""
    thinned = list(thinned)
    text = scenario and tomli_w.dumps(shareable_settings(scenario))
    if text and len(text) > MOST_SCENARIO_CHARACTERS:
        text = text[:MOST_SCENARIO_CHARACTERS]
        thinned.append("The scenario is cut short. All of it is in scenario.toml.")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("asyncfdgm.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(cell=cell, shareable=shareable)
    page = environment.get_template(template)
    return page.render(content, scenario=text, versions=versions, thinned=thinned)


def cell(value: object) -> str:
    """A value as a table shows it."""
    if value is None:
        return "–"
    return number(value) if isinstance(value, int | float) else str(value)
