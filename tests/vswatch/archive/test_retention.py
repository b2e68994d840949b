from support.packets import IDS, at, block_of, same_blocks, send, send_all, stream
from vswatch.archive import retention
from vswatch.archive.archive import Archive
from vswatch.delivery import Delivery
from vswatch.times import DAY, MINUTE

DAY_S = 86400


def fill(archive, days):
    """Half a minute a day. The last leap of a day is not confirmed, so ages count from the day before the last."""
    for day in days:
        send_all(archive, day * DAY_S + 600, 30)


def days_held(archive):
    return sorted({int(path.suffix[1:]) - 61 for path in (archive.folder / "sds").rglob("*.D.20*")})


def test_days_expire_by_data_time_and_their_samples_stay_counted(archive):
    fill(archive, range(6))
    archive.expire(DAY, None)
    assert days_held(archive) == [3, 4, 5]
    assert archive.changes(0, MINUTE).starts_ns == tuple(at(day * DAY_S + 600) for day in (3, 4, 5))
    assert archive.progress()[0].samples == 6 * 1500


def test_the_oldest_days_go_until_the_size_holds_but_never_the_current_one(archive):
    fill(archive, range(4))
    archive.expire(None, archive.bytes_used)
    assert days_held(archive) == [0, 1, 2, 3]
    archive.expire(None, archive.bytes_used - 1)
    assert days_held(archive) == [1, 2, 3]
    archive.expire(None, 0, spare_ns=at(2 * DAY_S + 600))
    assert days_held(archive) == [2, 3]
    archive.expire(0, 0)
    assert days_held(archive) == [3]


def test_the_baselines_days_outlast_their_age_and_are_the_last_to_make_room(archive):
    fill(archive, range(6))
    baseline_ns = (at(600), at(DAY_S + 630))
    archive.expire(DAY, None, baseline_ns=baseline_ns)
    assert days_held(archive) == [0, 1, 3, 4, 5]
    archive.expire(DAY, archive.bytes_used - 1, baseline_ns=baseline_ns)
    assert days_held(archive) == [0, 1, 4, 5]
    archive.expire(DAY, 0, baseline_ns=baseline_ns)
    assert days_held(archive) == [5]


def test_expired_time_takes_no_data_again_so_that_no_result_is_redone_from_scraps(archive):
    fill(archive, range(3))
    archive.expire(0, None)
    mark = archive.changes(0, MINUTE).mark
    again = stream(IDS[0], 600, 30, 50)
    send(archive, again + stream(IDS[0], 630, 5, 50))
    assert archive.bad_packets() == {"expired": len(again)}
    assert archive.changes(mark, MINUTE).starts_ns == ()
    assert archive.progress()[0].samples == 3 * 1500 + 250


def test_what_a_wrong_clock_put_in_the_future_ages_out_and_leaves_that_day_open(archive):
    send_all(archive, 9 * DAY_S, 30, IDS[:1])
    send_all(archive, 0, 200)
    archive.expire(4 * MINUTE, None)
    assert days_held(archive) == [0, 9]
    send_all(archive, 200, 100)
    archive.expire(4 * MINUTE, None)
    assert days_held(archive) == [0]
    send_all(archive, 9 * DAY_S, 30)
    assert all(archive.extract(at(9 * DAY_S), at(9 * DAY_S + 30)).channels)


def test_a_backup_holds_settled_data_journal_and_cursor(archive, tmp_path):
    send_all(archive, 0, 20)
    archive.accept(Delivery("test", stream(IDS[0], 20, 10, 50), cursor="5"))
    with Archive(archive.folder, IDS, writable=False) as reader:
        reader.backup(tmp_path / "copy")
    archive.settle()
    with Archive(tmp_path / "copy", IDS) as restored:
        restored.settle()
        assert (restored.progress(), restored.cursor("test")) == (archive.progress(), "5")
        assert same_blocks(block_of(restored, 0, 30), block_of(archive, 0, 30))


def test_a_backup_is_whole_though_the_writer_appends_and_expires_under_it(archive, tmp_path, monkeypatch):
    fill(archive, range(3))
    expected = block_of(archive, 2 * DAY_S + 600, 2 * DAY_S + 660)
    snapshot = retention.copy_database

    def snapshot_and_move_on(index, path):
        snapshot(index, path)
        send_all(archive, 2 * DAY_S + 630, 30)
        archive.expire(0, None)

    monkeypatch.setattr(retention, "copy_database", snapshot_and_move_on)
    with Archive(archive.folder, IDS, writable=False) as reader:
        reader.backup(tmp_path / "copy")
    with Archive(tmp_path / "copy", IDS) as restored:
        assert days_held(restored) == [1, 2]
        assert len(restored.changes(0, MINUTE).starts_ns) == 2
        assert same_blocks(block_of(restored, 2 * DAY_S + 600, 2 * DAY_S + 660), expected)


def test_expiry_gives_back_the_room_that_a_long_journal_took(tmp_path):
    with Archive(tmp_path, IDS) as archive:
        archive.accept(Delivery("test", stream("XX.G99..DPZ", 0, 1) * 2000))
        fill(archive, range(3))
        archive.expire(0, None)
    assert (tmp_path / "archive.sqlite").stat().st_size < 200_000
