"""YAML as plain text, lists and mappings, with the line of every entry."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from vswatch.errors import InputError
from vswatch.formats.text import UNREADABLE, UNREADABLE_MEND, read_text

DEEPEST = 20
MOST_ENTRIES = 1_000_000

Place = tuple[str | int, ...]


@dataclass
class Document:
    """Scalars stay text, so that `00` and `NO` remain what was typed. Only an empty value becomes None."""

    path: Path
    known_keys: Collection[str]
    lines: dict[Place, int] = field(default_factory=dict)

    def read(self) -> object:
        try:
            root = yaml.compose(read_text(self.path), yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise self._error(
                line, f"is not YAML: {error.problem}; check indents (spaces) and quotes"
            ) from None
        except (yaml.YAMLError, RecursionError):
            raise InputError(f"{self.path}: is not YAML; save it as plain text") from None
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"{self.path}: holds no settings; vswatch init writes a first configuration")
        return self._value(root, (), 1)

    def _value(self, node: yaml.Node, place: Place, line: int) -> object:
        self.lines[place] = line
        if len(place) > DEEPEST or len(self.lines) > MOST_ENTRIES:
            raise self._error(line, f"is nested over {DEEPEST} deep, or too large; check its aliases")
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
                    merged = merged if id(parent) in seen else self._entries(parent, seen) | merged
                continue
            name = key.value.lower() if key.value.lower() in self.known_keys else key.value
            if name in own:
                raise self._error(line, f"{name} is already set on line {own[name][0]}; keep one")
            own[name] = (line, value)
        return merged | own

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")
