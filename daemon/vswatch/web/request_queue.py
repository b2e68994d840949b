"""Threads for what would hold up the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from aiohttp import web

T = TypeVar("T")
MOST_WAITING_REQUESTS = 64


class RequestQueue:
    """Threads of their own with a bounded queue, so that no kind of request holds up another, or the archive."""

    def __init__(self, name: str, threads: int = 1, most_waiting: int = MOST_WAITING_REQUESTS) -> None:
        self.executor = ThreadPoolExecutor(threads, name)
        self._room = most_waiting

    async def run(self, work: Callable[[], T]) -> T:
        if not self._room:
            raise web.HTTPServiceUnavailable(reason="too many requests are waiting; try again")
        self._room -= 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self.executor, work)
        finally:
            self._room += 1
