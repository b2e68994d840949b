"""A sequence that holds none of its items."""

from collections.abc import Callable, Sequence
from typing import TypeVar, overload

T = TypeVar("T")


class LazySequence(Sequence[T]):
    """Its items are read when they are asked for: a day of stacks would not fit a small computer."""

    def __init__(self, read: Callable[[int], T], length: int) -> None:
        self._read, self._length = read, length

    def __len__(self) -> int:
        return self._length

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[T]: ...
    def __getitem__(self, index: int | slice) -> T | Sequence[T]:
        if isinstance(index, slice):
            return [self._read(each) for each in range(self._length)[index]]
        return self._read(range(self._length)[index])
