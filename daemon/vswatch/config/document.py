"""YAML as plain text, lists and mappings, with the line of every entry."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from vswatch.errors import InputError
from vswatch.formats.text import UNREADABLE, UNREADABLE_MEND, read_text

DEEPEST = 20
# A site takes some 30 entries, and 2 kB with the comments that init writes. An alias counts for all that it stands for.
MOST_ENTRIES = 100_000
LARGEST_BYTES = 1 << 20
_SPLIT = "check its aliases, or give some of its sites to another daemon"

Place = tuple[str | int, ...]


class _TooLargeError(Exception):
    """Its argument is the line that was reached."""


class _Loader(yaml.SafeLoader):
    """Stops at the limit, where PyYAML would first build all of the file's tree."""

    entries = 0

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node | None:
        # The key of a mapping has no index, and is counted with its value.
        self.entries += index is not None
        if self.entries > MOST_ENTRIES:
            raise _TooLargeError(self.line + 1)
        return super().compose_node(parent, index)


@dataclass
class Document:
    """Scalars stay text, so that `00` and `NO` remain what was typed. Only an empty value becomes None."""

    path: Path
    known_keys: Collection[str]
    lines: dict[Place, int] = field(default_factory=dict)
    _merged: int = 0

    def read(self) -> object:
        try:
            root = yaml.compose(
                read_text(self.path, LARGEST_BYTES, "check that it is the right file"), _Loader
            )
            settings = self._value(root, (), 1) if isinstance(root, yaml.MappingNode) else None
        except _TooLargeError as error:
            raise self._error(error.args[0], f"has more than {MOST_ENTRIES:,} entries; {_SPLIT}") from None
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise self._error(
                line, f"is not YAML: {error.problem}; check indents (spaces) and quotes"
            ) from None
        except (yaml.YAMLError, RecursionError):
            raise InputError(f"{self.path}: is not YAML; save it as plain text") from None
        if settings is None:
            raise InputError(f"{self.path}: holds no settings; vswatch init writes a first configuration")
        return settings

    def _value(self, node: yaml.Node, place: Place, line: int) -> object:
        self.lines[place] = line
        if len(place) > DEEPEST:
            raise self._error(line, f"is nested over {DEEPEST} deep; check its aliases")
        if len(self.lines) > MOST_ENTRIES:
            raise _TooLargeError(line)
        if isinstance(node, yaml.SequenceNode):
            return [
                self._value(item, (*place, n), item.start_mark.line + 1) for n, item in enumerate(node.value)
            ]
        if isinstance(node, yaml.MappingNode):
            entries = self._entries(node, set())
            return {key: self._value(value, (*place, key), at) for key, (at, value) in entries.items()}
        if UNREADABLE in node.value:
            raise self._error(line, UNREADABLE_MEND)
        return None if node.tag.endswith(":null") and node.value in ("", "~", "null") else node.value

    def _entries(self, node: yaml.MappingNode, seen: set[int]) -> dict[str, tuple[int, yaml.Node]]:
        seen.add(id(node))
        merged: dict[str, tuple[int, yaml.Node]] = {}
        own: dict[str, tuple[int, yaml.Node]] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(line, "a key must be a plain name; check the braces and colons")
            if key.value == "<<":
                for parent in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(parent, yaml.MappingNode):
                        raise self._error(line, "<< must be followed by the alias of a block of settings")
                    inherited = {} if id(parent) in seen else self._entries(parent, seen)
                    self._merged += 1 + len(inherited)
                    if self._merged > MOST_ENTRIES:
                        raise _TooLargeError(line)
                    merged.update({name: entry for name, entry in inherited.items() if name not in merged})
                continue
            name = key.value.lower() if key.value.lower() in self.known_keys else key.value
            if name in own:
                raise self._error(line, f"{name} is already set on line {own[name][0]}; keep one")
            own[name] = (line, value)
        return merged | own

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")
