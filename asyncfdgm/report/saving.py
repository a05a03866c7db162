"""Figures as files."""

from typing import TypeAlias

from asyncfdgm.base.drawing.panels import Panels, Shown

Drawn: TypeAlias = dict[str, str | bytes]
"""A report's files by name, to be written together."""


def save(panels: Panels, files: Drawn, name: str) -> Shown:
    """Add the figure to the files, as PNG and as PDF."""
    png, pdf = panels.files()
    files |= {f"figures/{name}.png": png, f"figures/{name}.pdf": pdf}
    return panels.shown(f"figures/{name}", png)
