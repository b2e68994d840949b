"""A worker: it takes jobs from the daemon's pipe, and ends when that closes.

ProcessPoolExecutor is not used, because it waits for ever on a worker that dies while sending its result.
"""

import gc
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from contextlib import suppress
from typing import BinaryIO

LENGTH_BYTES = 8
# Where cores are short, receiving and answering scrapes go first.
NICENESS = 5
# At Python's own 700 new objects, collecting takes a seventh of the time in which SciPy and numba load.
COLLECT_EVERY = 20_000


def framed(message: object) -> bytes:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return len(body).to_bytes(LENGTH_BYTES) + body


def _receive(jobs: BinaryIO, waiting: queue.SimpleQueue[bytes]) -> None:
    """A thread of its own, so that the daemon's death is noticed in mid-job too."""
    try:
        while length := int.from_bytes(jobs.read(LENGTH_BYTES)):
            waiting.put(jobs.read(length))
    finally:
        os._exit(0)


def _answer(job: bytes) -> bytes:
    try:
        return framed((pickle.loads(job)(), None))
    except Exception as error:
        # The daemon tells what can pass from the rest, and need not import what else was raised.
        sent: Exception = RuntimeError(f"{type(error).__name__}: {error}")
        if isinstance(error, OSError | MemoryError):
            sent = error if isinstance(error, OSError) else MemoryError("its worker was short of memory")
        sent.add_note(traceback.format_exc())
        return framed((None, sent))


def _serve() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGTTOU):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    with suppress(OSError):
        os.nice(NICENESS)
    gc.set_threshold(COLLECT_EVERY)
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    waiting = queue.SimpleQueue[bytes]()
    threading.Thread(target=_receive, args=(sys.stdin.buffer, waiting), daemon=True).start()
    while True:
        answers.write(_answer(waiting.get()))
        answers.flush()


if __name__ == "__main__":
    _serve()
