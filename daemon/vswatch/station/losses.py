"""A site's archive and its results belong together. Where one has been lost, that is said, and the other is used."""

from vswatch.archive.archive import Archive
from vswatch.store.reader import Results
from vswatch.store.schema import FILE_NAME
from vswatch.store.writer import ARCHIVE_MARK, ResultsWriter, Told

RESULTS_LOST = (
    f"{FILE_NAME} was found missing or empty beside an archive that had results. Its alerts, comments and baselines "
    "are lost, unless you restore it from a backup"
)


def results_are_lost(results: Results, archive: Archive) -> bool:
    return archive.has_results and results.mark(ARCHIVE_MARK, -1) < 0 and results.adoption_at() is None


def check_for_losses(results: ResultsWriter, archive: Archive) -> list[Told]:
    """Call it whenever the two are opened for writing."""
    noted, lines = results.mark(ARCHIVE_MARK, -1), []
    if results_are_lost(results, archive):
        lines.append(
            f"{RESULTS_LOST}. Stacks and a baseline are being made again from the records that are left, so a "
            "change that is older than those will pass for normal"
        )
    if noted > archive.mark:
        lines.append(
            "the archive is empty, or older than the results. Those stand, but their stacks cannot take late data, "
            "and the baseline cannot be made again with other settings, unless vswatch repair finds its day files, or "
            "you restore it from a backup"
        )
    elif missing := archive.missing_files():
        lines.append(
            f"{missing} of the archive's newest day files have been deleted; restore them from a backup"
        )
    logged = {event.text for event in results.events("loss") if event.data_ns == results.newest_end_ns}
    told: list[Told] = [("loss", line) for line in lines]
    with results.atomically():
        results.add_events(each for each in told if each[1] not in logged)
        if not 0 <= noted <= archive.mark:
            results.set_mark(ARCHIVE_MARK, 0)
    archive.note_results()
    return told
