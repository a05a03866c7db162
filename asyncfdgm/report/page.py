"""Filling a page's template. All text is escaped, and no path tells of the machine or its user."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jinja2
import tomli_w

from asyncfdgm.base.wording import number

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


_ROOT = r"(?:[A-Za-z]:)?[\\/]+"
# In a sentence a folder's name may have spaces, but not the punctuation that ends a clause.
_FOLDERS = re.compile(rf"(?<![^\s'\"(\[=]){_ROOT}(?![\s\\/])(?:(?:(?![,;:.] )[^\\/'\"\n])+[\\/]+)*")


def shareable(text: str) -> str:
    """Cut each absolute path in a text down to its file's name."""
    if re.match(_ROOT, text) and not re.search(r"[:;] ", text):  # the whole text is a path
        return re.split(r"[\\/]", text)[-1]
    return _FOLDERS.sub("", text)


def shareable_settings(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: shareable_settings(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(shareable_settings, value))
    return shareable(value) if isinstance(value, str) else value


def shareable_labels(labels: Sequence[Any]) -> list[Any]:
    """Swept values, kept apart by a number where files in different folders share a name."""
    short = shareable_settings(list(labels))
    counts = Counter(short)
    return [f"{each} ({n})" if counts[each] > 1 else each for n, each in enumerate(short, 1)]
