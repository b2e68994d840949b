"""Work that has failed. What was stored before stays as it is, and the stacks behind it go on."""

from dataclasses import astuple

from vswatch.store.products import GEOPHONES, PROFILE
from vswatch.store.rows import Failure, Stage, Task
from vswatch.store.writer import ResultsWriter


def put_stack_failure(
    results: ResultsWriter, failure: Failure, end_ns: int, setup_id: int, mark: int
) -> None:
    """Where nothing is stored of that time, a stack with the state "failed" shows the gap."""
    run, start_ns = results.connection.execute, failure.start_ns
    with results.atomically():
        if not results.overlapping(start_ns, end_ns):
            run(
                "INSERT INTO stacks (start_ns, end_ns, setup_id, revision, state, reason, seconds_used, stage) "
                "VALUES (?, ?, ?, 0, 'failed', ?, 0, 0)",
                (start_ns, end_ns, setup_id, failure.reason),
            )
        run("DELETE FROM pending WHERE start_ns = ? AND mark = ?", (start_ns, mark))
        _note(results, failure)


def put_analysis_failure(results: ResultsWriter, failure: Failure, rolling_ns: int) -> None:
    start_ns, reason = failure.start_ns, failure.reason
    with results.atomically():
        results.update_stack(start_ns, stage=Stage.ANALYSED)
        if results.get(GEOPHONES, start_ns) is None:
            baseline_id = results.baseline_for(start_ns).id
            results.update_stack(
                start_ns,
                failed=True,
                rolling_ns=rolling_ns,
                baseline_id=baseline_id,
                curve_reason=reason,
                change_reason=reason,
            )
        _note(results, failure)


def put_inversion_failure(results: ResultsWriter, failure: Failure) -> None:
    with results.atomically():
        results.update_stack(failure.start_ns, stage=Stage.DONE, inverted=True)
        if results.get(PROFILE, failure.start_ns) is None:
            results.update_stack(failure.start_ns, profile_reason=failure.reason)
        _note(results, failure)


def put_baseline_failure(results: ResultsWriter, failure: Failure) -> None:
    """Each stack would try the same work, so only the latest failure of it is kept."""
    with results.atomically():
        results.connection.execute("DELETE FROM failures WHERE task = ?", (failure.task,))
        _note(results, failure)


def drop_failure(results: ResultsWriter, task: Task) -> None:
    """For work that is no longer wanted."""
    with results.atomically():
        results.connection.execute("DELETE FROM failures WHERE task = ?", (task,))


def queue_again(results: ResultsWriter, failure: Failure) -> None:
    """Have a stack made, analysed or inverted again. The failure stays until that succeeds, or the stack is gone."""
    run, task, start_ns = results.connection.execute, failure.task, failure.start_ns
    with results.atomically():
        if task == "stack":
            run("INSERT OR IGNORE INTO pending VALUES (?, 0)", (start_ns,))
        else:
            stage = Stage.STACKED if task == "analyse" else Stage.ANALYSED
            if not run(
                "UPDATE stacks SET stage = min(stage, ?) WHERE start_ns = ?", (stage, start_ns)
            ).rowcount:
                run("DELETE FROM failures WHERE task = ? AND start_ns = ?", (task, start_ns))


def _note(results: ResultsWriter, failure: Failure) -> None:
    results.connection.execute("INSERT OR REPLACE INTO failures VALUES (?, ?, ?, ?)", astuple(failure))
