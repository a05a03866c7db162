"""The report of whatever a folder holds."""

from pathlib import Path

from asyncfdgm.base.errors import InputError
from asyncfdgm.batch.comparison.entries import COMPARISON, STUDY, Entries
from asyncfdgm.batch.search.folder import SEARCH
from asyncfdgm.batch.study.plan import PLAN
from asyncfdgm.run.storage.events import EVENTS
from asyncfdgm.run.storage.folder import PAGE, Folder
from asyncfdgm.run.storage.results import SUMMARY, load_record, read_scenario, read_summary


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
    from asyncfdgm.batch.comparison.page import write_comparison
    from asyncfdgm.batch.search.page import search_page
    from asyncfdgm.batch.study.page import study_page

    folder = (opened := Folder(folder)).path
    if (folder / COMPARISON).is_file():
        return write_comparison(folder, Entries.read(opened))
    pages = {PLAN: study_page, SEARCH: search_page, SUMMARY: _run_page}
    if not (held := [page for head, page in pages.items() if (folder / head).is_file()]):
        if (folder / STUDY / PLAN).is_file():
            raise InputError(f"The comparison in {folder} is unfinished. Run `compare` again.")
        raise InputError(
            f"{folder} holds no saved run or study. Make one with `run --out` or `study --out`."
        )
    files: dict[str, str | bytes] = {}
    with report_style():
        files[PAGE] = held[0](folder, files)
    opened.write(files)
    return folder / PAGE


def _run_page(folder: Path, files: dict[str, str | bytes]) -> str:
    from asyncfdgm.report.run_page import run_page

    log = folder / EVENTS if (folder / EVENTS).is_file() else None
    versions = read_summary(folder).get("versions", {})
    return run_page(load_record(folder), read_scenario(folder), versions, log, files)
