import time

import numpy as np
import pytest

from support.packets import IDS, T0, at, send, send_all, stream
from vswatch.archive.archive import Archive
from vswatch.formats.miniseed import encode
from vswatch.times import DAY, MINUTE

LATENESS = 2 * MINUTE
YEAR_S = 365 * 86400


def test_stacks_close_at_the_slowest_working_channel(archive):
    assert archive.closed_through(LATENESS) is None
    send_all(archive, 0, 60)
    send_all(archive, 60, 119, IDS[:2])
    assert archive.closed_through(LATENESS) == at(60)
    assert archive.stored_through()[IDS[2]] == at(60)


@pytest.mark.parametrize("lived_s", [0, 60])
def test_a_dead_geophone_holds_up_the_rest_only_for_the_lateness(archive, lived_s):
    send_all(archive, 0, lived_s, IDS[2:])
    send_all(archive, 0, lived_s + 110, IDS[:2])
    assert archive.closed_through(LATENESS) == at(lived_s)
    send_all(archive, lived_s + 110, 20, IDS[:2])
    assert archive.closed_through(LATENESS) == at(lived_s + 130)


def test_the_living_go_on_when_most_geophones_are_dead(tmp_path):
    ids = [f"XX.G{n}..DPZ" for n in range(7)]
    with Archive(tmp_path, ids) as archive:
        send_all(archive, 0, 60, ids)
        send_all(archive, 60, 1800, ids[:3], rate_hz=10)
        assert archive.closed_through(LATENESS) == at(1860)


def test_one_channel_far_ahead_closes_nothing(archive):
    send_all(archive, 0, 60)
    send_all(archive, 60, 600, IDS[:1])
    assert archive.closed_through(LATENESS) == at(60)


@pytest.mark.parametrize("wrong_ns", [0, T0 - 9 * DAY, at(75), at(3600), T0 + 400 * DAY, T0 + 40_000 * DAY])
@pytest.mark.parametrize("ids", [IDS[:1], IDS], ids=["one node", "every node"])
def test_one_wrong_stamp_moves_nothing(archive, wrong_ns, ids):
    send_all(archive, 0, 60)
    message = np.random.default_rng(0).integers(-9999, 9999, 1000)
    send(archive, [record for channel in ids for record in encode(channel, wrong_ns, 250, message)])
    archive.expire(DAY, None)
    assert archive.closed_through(LATENESS) == at(60)
    assert archive.stored_through() == dict.fromkeys(IDS, at(60))
    assert all(archive.extract(at(0), at(60)).channels)
    send_all(archive, 60, 1)
    assert archive.closed_through(LATENESS) == at(61)


def test_a_wrong_stamp_as_the_very_first_packet_moves_nothing(archive):
    send_all(archive, YEAR_S, 1)
    assert (archive.closed_through(LATENESS), archive.stored_through()) == (None, {})
    send_all(archive, 0, 30)
    assert archive.closed_through(LATENESS) == at(30)


def test_a_node_whose_clock_is_unset_is_refused_but_a_timeless_recording_is_not(archive, tmp_path):
    timeless = [record for channel in IDS for record in encode(channel, 0, 50, np.arange(3000))]
    send_all(archive, 0, 30)
    send(archive, timeless)
    assert archive.bad_packets() == {"implausible time": len(timeless)}
    with Archive(tmp_path / "other", IDS) as other:
        send(other, timeless)
        assert other.closed_through(LATENESS) == MINUTE


def test_time_follows_a_gap_of_a_year(archive):
    send_all(archive, 0, 60)
    for second in range(12):
        send_all(archive, YEAR_S + second, 1)
    assert archive.closed_through(LATENESS) == at(YEAR_S + 12)
    assert archive.changes(0, MINUTE).starts_ns == (at(0), at(YEAR_S))


def test_a_node_with_a_clock_in_the_future_is_resumed_from_the_sites_time(archive):
    send_all(archive, 0, 60)
    send_all(archive, YEAR_S, 60, IDS[:1])
    assert archive.stored_through() == dict.fromkeys(IDS, at(60))
    assert archive.closed_through(LATENESS) == at(60)


def test_time_comes_back_when_every_clock_was_ahead_and_nothing_expires_meanwhile(archive):
    send_all(archive, 0, 60)
    send_all(archive, YEAR_S, 60)
    archive.expire(7 * DAY, None)
    send_all(archive, 120, 70)
    assert archive.closed_through(LATENESS) == at(190)
    assert all(archive.extract(at(0), at(60)).channels)


def test_an_hour_of_backlog_is_stored_and_marks_its_stacks_without_turning_time_back(archive):
    send_all(archive, 0, 3600, IDS[:2], rate_hz=10)
    send_all(archive, 3600, 30, rate_hz=10)
    mark = archive.changes(0, 10 * MINUTE).mark
    for start_s in range(0, 3600, 600):
        send_all(archive, start_s, 600, IDS[2:], rate_hz=10)
        assert archive.stored_through()[IDS[2]] == at(3630)
    assert archive.changes(mark, 10 * MINUTE).starts_ns == tuple(at(s) for s in range(0, 3600, 600))
    assert [channel.samples for channel in archive.progress()] == [36_300] * 3


def test_a_link_that_loses_every_other_packet_still_moves_time_on(archive):
    for start_s in range(0, 40, 2):
        send_all(archive, start_s, 1)
    assert at(35) <= archive.closed_through(LATENESS) <= at(39)


def test_packets_in_reverse_order_reach_the_same_time(archive):
    for record in stream(IDS[0], 0, 15)[::-1]:
        send(archive, [record])
    assert archive.progress()[0].stored_through_ns == at(15)


def test_nothing_ages_by_a_leap_until_two_hours_of_data_confirm_it(archive):
    send_all(archive, 0, 60)
    send_all(archive, 30 * 86400, 3600, rate_hz=1)
    assert archive.trusted_ns() == at(60 + 3600)
    send_all(archive, 30 * 86400 + 3600, 3600, rate_hz=1)
    assert archive.trusted_ns() == at(30 * 86400 + 7200)


def test_a_leap_into_the_computers_future_is_never_confirmed(archive):
    send_all(archive, 0, 60)
    for hour in range(4):
        send_all(archive, 50 * YEAR_S + 3600 * hour, 3600, rate_hz=1)
    assert archive.trusted_ns() == at(60 + 4 * 3600)


def test_clocks_that_were_an_hour_ahead_of_the_computer_come_back_within_a_minute(archive, monkeypatch):
    monkeypatch.setattr(time, "time_ns", lambda: at(200))
    send_all(archive, 0, 60)
    send_all(archive, 3660, 60)
    send_all(archive, 120, 70)
    assert (archive.closed_through(LATENESS), archive.site_time().returns) == (at(190), 1)


def test_an_older_recording_is_no_return_from_a_false_future(archive):
    send_all(archive, 0, 60)
    send_all(archive, 86400, 60)
    send_all(archive, 600, 120)
    assert (archive.site_time().highest_ns, archive.site_time().returns) == (at(86460), 0)
