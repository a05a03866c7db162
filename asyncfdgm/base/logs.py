"""Structured logs. They go to the standard `asyncfdgm` logger and are silent until configured."""

import logging
import sys

import structlog

_stdlib = logging.getLogger("asyncfdgm")
_stdlib.addHandler(logging.NullHandler())


def logger(**context: object) -> structlog.stdlib.BoundLogger:
    """Return a logger with `context` bound, whatever structlog's global settings are."""
    processors = [structlog.stdlib.filter_by_level, structlog.stdlib.render_to_log_kwargs]
    return structlog.stdlib.BoundLogger(_stdlib, processors, context)


def debugging() -> bool:
    """Say whether debug logs are wanted. Hot paths ask once and then skip the calls."""
    return _stdlib.isEnabledFor(logging.DEBUG)


def wants_progress() -> bool:
    """Say whether a log line a round is wanted."""
    return _stdlib.isEnabledFor(logging.INFO)


def log_to_stderr(verbosity: int, *, as_json: bool) -> None:
    """Send logs to standard error: warnings at verbosity 0, rounds at 1, every node at 2."""
    renderer = (
        structlog.processors.JSONRenderer()
        if as_json
        else structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty())
    )
    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[
                structlog.stdlib.add_log_level,
                structlog.stdlib.ExtraAdder(),
                structlog.processors.TimeStamper(fmt="iso"),
            ],
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, renderer],
        )
    )
    _stdlib.handlers = [handler]
    _stdlib.setLevel((logging.WARNING, logging.INFO, logging.DEBUG)[min(verbosity, 2)])
