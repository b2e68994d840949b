"""The newest records of a server, numbered in the order of their arrival."""

from collections.abc import Iterator

from vswatch.formats.miniseed import Record


class Ring:
    """It holds the numbers from `start` up to `end`."""

    def __init__(self, size: int, first_sequence: int) -> None:
        self.size = size
        self.start = self.end = self._first = first_sequence
        self._slots: list[Record] = []

    def append(self, record: Record) -> None:
        if len(self._slots) < self.size:
            self._slots.append(record)
        else:
            self._slots[(self.end - self._first) % self.size] = record
            self.start += 1
        self.end += 1

    def read(self, start: int, end: int) -> Iterator[tuple[int, Record]]:
        for sequence in range(max(start, self.start), min(end, self.end)):
            yield sequence, self._slots[(sequence - self._first) % self.size]
