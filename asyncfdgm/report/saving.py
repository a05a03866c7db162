"""Figures as files."""

from pathlib import Path

from matplotlib.figure import Figure

from asyncfdgm.base.drawing.panels import Panels, Shown
from asyncfdgm.run.storage.atomic import atomically, write_atomically

FIGURES = "figures"


def save(panels: Panels, folder: Path, name: str) -> Shown:
    """Write `name.png` and `name.pdf` among the folder's figures."""
    png, pdf = panels.files()
    write_atomically(folder / FIGURES / f"{name}.png", png)
    write_atomically(folder / FIGURES / f"{name}.pdf", pdf)
    return panels.shown(f"{FIGURES}/{name}", png)


def save_figure(figure: Figure, path: str | Path) -> None:
    """Write the figure whole or not at all, in the format that the suffix names."""
    path = Path(path)
    with atomically(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower() or "png")
