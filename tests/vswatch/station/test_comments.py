"""People's comments, on their way into the store and out as CSV."""

import csv
import io
import os

import pytest

from vswatch.alerts.actions import acknowledge, close
from vswatch.commands.baseline import reuse_baseline, start_baseline
from vswatch.commands.history import write_history
from vswatch.errors import InputError
from vswatch.store.reader import EARLIEST_NS, LATEST_NS
from vswatch.store.writer import LONGEST_COMMENT, ResultsWriter, clean_comment

WAYS_IN = {
    "ack": lambda site, comment: acknowledge(site.config, None, site.alerts()[0]["key"], comment),
    "close": lambda site, comment: close(site.config, None, site.alerts()[0]["key"], comment),
    "baseline new": lambda site, comment: start_baseline(site.config, None, None, comment),
    "baseline use": lambda site, comment: reuse_baseline(site.config, None, 1, comment),
}


def comments(site):
    with site.results() as results:
        (row,) = results.alerts()
        notes = [note.comment for note in row.acknowledgements]
        return [*notes, row.end_reason, *(each.comment for each in results.baselines())]


@pytest.mark.parametrize("way", WAYS_IN)
def test_a_comment_is_stored_as_one_line_or_refused_with_nothing_stored(alerted, way):
    before = comments(alerted)
    for comment, cause in (
        (os.fsdecode("Straße".encode("latin-1")), "character 5 of the comment is not UTF-8"),
        ("x" * (LONGEST_COMMENT + 1), "shorten it"),
    ):
        with pytest.raises(InputError, match=cause):
            WAYS_IN[way](alerted, comment)
    assert comments(alerted) == before
    WAYS_IN[way](alerted, "Dug up\r\n=1+1\x1b[2J\0\N{RIGHT-TO-LEFT OVERRIDE}Straße\r")
    assert "Dug up =1+1 [2J Straße" in comments(alerted)


def test_no_script_loses_a_letter():
    text = "지반 침하 확인, می\N{ZERO WIDTH NON-JOINER}شود, 5\N{NO-BREAK SPACE}m  -3%"
    assert clean_comment(text) == text


@pytest.mark.parametrize("stored", ["ok\r=1+1", "ok\n=1+1", "ok\t=1+1", "ok;=1+1", "\0=1+1", "\r@SUM(A1)"])
def test_a_comment_that_an_earlier_release_stored_begins_no_row_and_no_formula(alerted, stored):
    with ResultsWriter(alerted.data) as results:
        (row,) = results.alerts()
        results.connection.execute(
            "INSERT INTO ledger SELECT key, 'closed', start_ns, baseline_id, ?, body, NULL FROM ledger",
            (stored,),
        )
        results.connection.execute("INSERT INTO acknowledgements VALUES (?, 0, ?)", (row.alert.key, stored))
    write_history(out := io.StringIO(), alerted.data, "alerts", EARLIEST_NS, LATEST_NS)
    _, line = out.getvalue().splitlines()
    assert line.count(stored[-4:]) == 2
    for delimiter in ",;\t":
        cells = next(csv.reader([line], delimiter=delimiter))
        assert not [cell for cell in cells if cell.lstrip().startswith(("=", "@"))]
