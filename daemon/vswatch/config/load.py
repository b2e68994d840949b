"""From a configuration file to settings, or to one message that says what to mend."""

import difflib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from vswatch.config.document import Document, Place
from vswatch.config.settings import Config
from vswatch.errors import InputError


def load_config(path: Path) -> Config:
    document = Document(path, {name for model in _models() for name in model.model_fields})
    try:
        return Config.model_validate(document.read(), context={"folder": path.absolute().parent})
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and the misspelling is the cause.
        first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
        place = _written_place(document, first["loc"])
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
        where = f"{path}, line {document.lines[place]}" + (f", {key}" if key else "")
        raise InputError(f"{where}: {_problem(first)}") from None


def _written_place(document: Document, location: Place) -> Place:
    """Pydantic's location without the parts that are not in the file, such as a source's type."""
    place: Place = ()
    for part in location:
        if (*place, part) in document.lines:
            place = (*place, part)
    return place


def _problem(details: ErrorDetails) -> str:
    context, location = details.get("ctx", {}), details["loc"]
    match details["type"]:
        case "extra_forbidden":
            return "is not a setting here; " + _nearest(str(location[-1]), _settings_at(location[:-1]))
        case "missing" if isinstance(location[-1], str):
            return f"{location[-1]} is missing; add it"
        case "missing":
            return "has too few values; add the rest"
        case "union_tag_not_found":
            return "type is missing; add it"
        case "union_tag_invalid" | "literal_error":
            written = str(context.get("tag", details["input"]))
            choices = str(context.get("expected_tags") or context["expected"]).split("'")[1::2]
            return f"{written!r} is not known; " + _nearest(written, choices)
        case "value_error":
            return str(context["error"])
        case "model_type" | "model_attributes_type" | "dict_type":
            return "should be a block of `key: value` lines, indented below it"
        case "tuple_type" | "list_type":
            return "should be a list; write [a, b], or begin each entry with a dash"
    if details["input"] is None:
        return "is empty; give a value, or remove the line"
    return details["msg"].replace("Input should", "should")


def _nearest(written: str, names: list[str]) -> str:
    longer = [name for name in names if name.startswith(written.lower())]
    near = longer or difflib.get_close_matches(written.lower(), names, 1, 0.5)
    return f"did you mean {near[0]}?" if near else f"choose from {', '.join(names)}"


def _settings_at(location: Place) -> list[str]:
    models: list[type[BaseModel]] = [Config]
    for part in location:
        fields = [
            model.model_fields[part]
            for model in models
            if isinstance(part, str) and part in model.model_fields
        ]
        if fields:
            models = [model for field in fields for model in _models_in(field.annotation)]
        elif isinstance(part, str):
            models = [model for model in models if part in _type_names(model)] or models
    return [name for model in models for name in model.model_fields]


def _type_names(model: type[BaseModel]) -> tuple[str, ...]:
    return get_args(model.model_fields["type"].annotation) if "type" in model.model_fields else ()


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models_in(inner)


@cache
def _models(root: type[BaseModel] = Config) -> frozenset[type[BaseModel]]:
    inner = (model for field in root.model_fields.values() for model in _models_in(field.annotation))
    return frozenset({root}).union(*map(_models, inner))
