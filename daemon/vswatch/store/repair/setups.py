"""The setups of a salvaged store. No stack or baseline can be used without the one that it was made with."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vswatch.store.codec import encode
from vswatch.store.products import SPECTRA
from vswatch.store.reader import EARLIEST_NS
from vswatch.store.setup import Plan, Setup
from vswatch.store.writer import ResultsWriter
from vswatch.times import SECOND

_USERS = ("stacks", "baselines", "adoptions", "rollups")
_LOST = "setup_id NOT IN (SELECT id FROM setups)"


def mend_setups(results: ResultsWriter, plan: Callable[[], Plan], harmed: set[str]) -> list[str]:
    """Take a lost setup from the configuration where that fits. Tables that lose rows are added to `harmed`."""
    run, lines = results.connection.execute, []
    used = sorted({id_ for table in _USERS for (id_,) in run(f"SELECT DISTINCT setup_id FROM {table}")})
    for setup_id in used:
        kept = results.scalar("SELECT 1 FROM setups WHERE id = ?", setup_id)
        if not kept and (setup := _from_configuration(results, plan(), setup_id, setup_id == used[-1])):
            run("INSERT INTO setups VALUES (?, ?)", (setup_id, encode(setup)))
            lines = ["the stored station table and settings were lost, and are taken from the configuration"]
    harmed.update(table for table in _USERS if run(f"DELETE FROM {table} WHERE {_LOST}").rowcount)
    if not results.scalar("SELECT 1 FROM setups"):
        run("INSERT INTO setups VALUES (?, ?)", (max(used, default=0) + 1, encode(plan().setup)))
    if harmed & {"adoptions", "setups"}:
        _adopt_as_the_stacks_show(results)
    return lines


def _from_configuration(results: ResultsWriter, plan: Plan, setup_id: int, is_newest: bool) -> Setup | None:
    """A baseline shows where its geophones stood. Without one, only the newest setup is likely to be today's."""
    learnt = [row.id for row in results.baselines() if row.setup_id == setup_id and row.period_ns]
    rows = results.stacks_where("setup_id = ? AND state = 'ok' ORDER BY start_ns DESC", setup_id)
    if learnt:
        baseline = results.baseline(learnt[-1])
        stack = baseline.stack if np.array_equal(baseline.layout.xy_m, plan.setup.layout.xy_m) else None
    else:
        stack = next(filter(None, (results.get(SPECTRA, row.start_ns) for row in rows if is_newest)), None)
    if stack is None or not np.array_equal(stack.pairs, plan.setup.pairs):
        return None
    stack_ns = rows[0].end_ns - rows[0].start_ns if rows else plan.setup.stack_ns
    window_s = round(float(1 / (stack.frequency_hz[1] - stack.frequency_hz[0])), 6)
    setup = replace(plan.setup, stack_ns=stack_ns, band_data_s=0.0 if plan.band_hz else stack_ns / SECOND)
    return setup.with_band(plan.settings, stack.band_hz, window_s)


def _adopt_as_the_stacks_show(results: ResultsWriter) -> None:
    """The daemon adopts the configuration anew when it starts, if that differs from the last of these."""
    changes = results.connection.execute(
        "SELECT start_ns, setup_id FROM (SELECT start_ns, setup_id, lag(setup_id) OVER (ORDER BY start_ns) AS earlier "
        "FROM stacks) WHERE earlier IS NOT setup_id ORDER BY start_ns"
    ).fetchall()
    first_id = changes[0][1] if changes else results.scalar("SELECT MAX(id) FROM setups")
    results.connection.execute("DELETE FROM adoptions")
    results.connection.executemany(
        "INSERT INTO adoptions VALUES (NULL, ?, ?)", [(EARLIEST_NS, first_id), *changes[1:]]
    )
