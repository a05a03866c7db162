"""Plots and the HTML report."""

from pathlib import Path

from asyncfdgm.base.errors import InputError
from asyncfdgm.report.paths import PAGE as PAGE


def write_report(folder: str | Path) -> Path:
    """Write `report.html` and `figures/` in the folder of a saved run, study or search.

    In that of a comparison, write its tables and its figure again too.

    Args:
        folder: Where the run, study, search or comparison was saved.

    Returns:
        The path of the page.
    """
    # Imported late, so that only a report pays for matplotlib.
    from asyncfdgm.base.drawing.style import report_style
    from asyncfdgm.batch.comparison.entries import COMPARISON, STUDY, Entries
    from asyncfdgm.batch.search.folder import SEARCH
    from asyncfdgm.batch.study.plan import PLAN
    from asyncfdgm.report.comparison import write_comparison
    from asyncfdgm.report.run_page import run_page
    from asyncfdgm.report.saving import Drawn
    from asyncfdgm.report.search_page import search_page
    from asyncfdgm.report.study_page import study_page
    from asyncfdgm.run.storage.folder import Folder
    from asyncfdgm.run.storage.results import SUMMARY

    folder = (opened := Folder(folder)).path
    if (folder / COMPARISON).is_file():
        stored = Entries.read(opened)
        return write_comparison(folder, stored.entries, stored.by)
    if (folder / PLAN).is_file():
        make_page = study_page
    elif (folder / SEARCH).is_file():
        make_page = search_page
    elif (folder / SUMMARY).is_file():
        make_page = run_page
    elif (folder / STUDY / PLAN).is_file():
        raise InputError(f"The comparison in {folder} is unfinished. Run `compare` on it again.")
    else:
        raise InputError(
            f"{folder} holds no saved run or study. Make one with `run --out` or `study --out`."
        )
    files: Drawn = {}
    with report_style():
        files[PAGE] = make_page(folder, files)
    opened.write(files)
    return folder / PAGE
