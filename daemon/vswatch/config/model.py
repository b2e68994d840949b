"""What every block of settings is built from."""

import os
import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from vswatch.errors import InputError
from vswatch.formats.text import read_text
from vswatch.times import parse_duration

LARGEST_SECRET_BYTES = 1 << 20
_SIZE_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12} | {
    f"{letter}i": 1024**power for power, letter in enumerate("kmgt", 1)
}


class Settings(BaseModel):
    """Every scalar arrives from YAML as text, and only the field's type decides what it means."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
        validate_default=True,
    )


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    if "\0" in str(path):
        raise InputError("is not a path; remove the null character")
    # As in a shell, ~odd.csv is a file's name unless there is such a user. Path.expanduser would raise.
    return folder / os.path.expanduser(path)  # noqa: PTH111


def _duration(value: object) -> object:
    try:
        return parse_duration(value) if isinstance(value, str) else value
    except OverflowError:
        raise InputError("is too long a time; write it as in 10min") from None


def _size(value: object) -> object:
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"(\d{1,20}(?:\.\d+)?) *([kmgt]i?|)b", value.strip().lower())
    if not match:
        raise InputError(f"{value!r} is not a size; write a number and MB, GB or TB, as in 50GB")
    return round(float(match[1]) * _SIZE_UNITS[match[2]])


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(f"{address!r} is not an address; write HOST:PORT, as in 127.0.0.1:9464")
    return host.strip("[]"), int(port)


def _address(address: str) -> str:
    split_address(address)
    return address


LocalPath = Annotated[Path, AfterValidator(_beside_the_file)]
"""A relative path starts at the configuration's folder."""
Duration = Annotated[
    int, BeforeValidator(_duration), Field(ge=0, lt=2**62), WithJsonSchema({"type": "string"})
]
"""Written as 10min, and held in nanoseconds."""
Size = Annotated[int, BeforeValidator(_size), Field(gt=0), WithJsonSchema({"type": "string"})]
"""Written as 50GB, and held in bytes."""
Address = Annotated[str, AfterValidator(_address)]


class Secret(Settings):
    """Where a secret is kept. It is read only by commands that need it, and is never part of a dump."""

    env: str | None = None
    """The environment variable that holds it."""
    file: LocalPath | None = None
    """The file that holds it."""

    @model_validator(mode="before")
    @classmethod
    def _is_not_inline(cls, value: object) -> object:
        if not isinstance(value, dict | Secret):
            raise InputError("a secret may not stand in this file; write {env: NAME} or {file: PATH}")
        return value

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise InputError("give either env or file")
        return self

    @property
    def name(self) -> str:
        """What messages and metrics call it: its variable, or its file without the folder."""
        return self.file.name if self.file else self.env or ""

    def reveal(self) -> str:
        """Without the line ends that an editor leaves around it, in a file or in a file of variables."""
        if self.file:
            held = read_text(self.file, LARGEST_SECRET_BYTES, "name the file that holds only the secret")
        else:
            held = os.environ.get(self.env or "", "")
        if not (value := held.strip("\r\n")):
            place = self.file or f"the environment variable {self.env}"
            raise InputError(f"{place} holds no secret; put it there")
        return value
