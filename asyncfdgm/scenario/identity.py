"""What makes two scenarios the same run, wherever their files are."""

import json
from collections.abc import Callable

from asyncfdgm.base.parsing import as_toml, dotted
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.keys import FILE_KEYS, marked

LATER_DEFAULTS = {name: as_toml(field.default) for name, field in marked("since").items()}
"""Keys that are younger than stored studies. Left at these values, they change no run's hash."""
_ASIDE = marked("aside")


def portable(scenario: Scenario, digest: Callable[[str], str]) -> dict[str, str]:
    """The settings as text by dotted key, defaults included, with a `digest` for each file."""
    settings = dict(dotted({k: v for k, v in scenario.resolved().items() if k not in _ASIDE}))
    for key, value in dotted(scenario.settings):
        if key in FILE_KEYS and isinstance(value, str):
            settings[key] = digest(value)
    kept = {key: value for key, value in settings.items() if LATER_DEFAULTS.get(key) != value}
    return {key: canonical(value) for key, value in kept.items()}


def canonical(value: object) -> str:
    """JSON in which the order of keys does not matter and 1.0 is 1."""

    def number(text: str) -> float:
        return int(float(text)) if float(text).is_integer() else float(text)

    return json.dumps(json.loads(json.dumps(value), parse_float=number), sort_keys=True)
