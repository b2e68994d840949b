from dataclasses import replace

from support.packets import IDS, at, send_all
from support.station import Station
from vswatch.archive.archive import Archive
from vswatch.config.load import load_config
from vswatch.pipeline.schedule import Schedule
from vswatch.pipeline.storage import Storage
from vswatch.station.plan import plan_sites
from vswatch.store.reader import EARLIEST_NS
from vswatch.store.writer import ResultsWriter


def test_an_open_stack_is_noted_once_and_again_when_it_closes(tmp_path):
    (plan,) = plan_sites(load_config(Station(tmp_path).config))
    with Archive(plan.folder, IDS) as archive, ResultsWriter(plan.folder) as results:
        results.adopt(replace(plan.setup, channels=tuple(IDS)), EARLIEST_NS)
        schedule = Schedule(Storage(archive, results, "archive", True, None))

        def writes_after(from_s, seconds):
            before = results.connection.total_changes
            send_all(archive, from_s, seconds)
            schedule.note_changes(plan)
            return results.connection.total_changes > before

        assert [writes_after(0, 30), writes_after(30, 30), writes_after(60, 60)] == [True, False, True]
        (due,) = schedule.due_stacks(plan, 5)
        assert due.records == archive.extract(at(0), at(120))
        assert due.mark == archive.changes(0, plan.settings.stack).mark
