"""The entries of a site's `sources`."""

import re
from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from vswatch.config.model import Duration, LocalPath, Secret, Settings
from vswatch.errors import InputError
from vswatch.times import SECOND

PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


def _host(host: str) -> str:
    name = host.strip().removeprefix("[").removesuffix("]")
    if name.count(":") == 1 or not re.fullmatch(r"[\w.:%-]{1,253}", name) or ".." in name:
        raise InputError("is not a host; write a name or an IP address alone, with no scheme, user or port")
    return name


def _topic_filter(topic: str) -> str:
    levels = topic.split("/")
    whole = all(level in ("+", "#") or not re.search("[+#]", level) for level in levels)
    if not topic or not whole or "#" in levels[:-1] or not topic.isprintable() or len(topic) > 1024:
        raise InputError(
            f"{topic!r} is not a topic filter; + and # stand for whole levels, as in geophones/#"
        )
    return topic


def _channel_template(template: str) -> str:
    if re.search("[{}]", PLACEHOLDER.sub("", template)):
        raise InputError(f"{template!r} has an unmatched brace; write it as in XX.{{device_id}}..DPZ")
    return template


def _joined(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _switch(value: object) -> object:
    """`tls: true` is TLS with its defaults."""
    if isinstance(value, str | bool):
        try:
            return {} if TypeAdapter(bool).validate_python(value) else None
        except ValueError:
            raise InputError("write true, false, or {ca_file: PATH}") from None
    return value


Host = Annotated[str, AfterValidator(_host)]
Port = Annotated[int, Field(gt=0, lt=65536)]


class TlsSettings(Settings):
    """The server's certificate and name are always verified."""

    ca_file: LocalPath | None = None
    """Trust the authorities in this PEM file instead of the system's."""
    cert_file: LocalPath | None = None
    """A client certificate in PEM, for a server that asks for one."""
    key_file: LocalPath | None = None
    """Its private key, unencrypted, unless cert_file holds it too."""

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise InputError("key_file needs its cert_file; add it")
        return self


Tls = Annotated[
    TlsSettings | None, BeforeValidator(_switch, json_schema_input_type=TlsSettings | bool | None)
]


class SeedLinkSettings(Settings):
    """A SeedLink server. The stations to ask for are those of the station table."""

    type: Literal["seedlink"] = "seedlink"
    host: Host
    port: Port | None = None
    """By default 18000, or 18500 with TLS."""
    tls: Tls = None
    """true, or the files to use."""
    protocol: Annotated[int, Field(ge=3, le=4)] | None = None
    """3 or 4. By default the newest that the server offers."""
    timeout: Duration = Field(default="30s")  # type: ignore[assignment]
    """How long the server may stay silent, although asked for a sign of life, before vswatch reconnects."""
    backfill: Duration | None = None
    """How far back from now to ask for a station never seen before. By default, all that the server holds."""

    @model_validator(mode="after")
    def _timeout_is_usable(self) -> Self:
        if self.timeout < SECOND // 10:
            raise InputError("timeout is too short for any server to answer; write 30s")
        return self

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (18500 if self.tls else 18000)

    @property
    def name(self) -> str:
        return f"seedlink://{_joined(*self.address)}"


class JsonPayloadSettings(Settings):
    """Where each fact stands in a JSON message. A field inside another is written as traces.0.z."""

    channel: Annotated[str, AfterValidator(_channel_template)] = "{id}"
    """The id NET.STA.LOC.CHA. {name} stands for a field, and {topic.1} for the topic's second level."""
    samples: str = "samples"
    """The field that holds the list of samples. With * for a list index, the lists are joined."""
    time: str = "time"
    """The field that holds the time: a number since 1970, or ISO 8601 text."""
    time_unit: Literal["s", "ms", "us", "ns"] = "s"
    """The unit of a time that is a number."""
    time_marks: Literal["first", "last"] = "first"
    """The sample that the time belongs to."""
    utc_offset_hours: Annotated[float, Field(ge=-24, le=24)] = 0
    """How far ahead of UTC the sender's clock is, for times that name no zone."""
    rate: str = "rate_hz"
    """The field that holds the samples a second."""
    rate_hz: Annotated[float, Field(ge=0.001, le=1e7)] | None = None
    """The samples a second, for messages that do not say. It takes the place of the field."""


class MqttSettings(Settings):
    """An MQTT broker. Senders must publish with QoS 1, or the broker keeps nothing while vswatch is away."""

    type: Literal["mqtt"] = "mqtt"
    host: Host
    port: Port | None = None
    """By default 1883, or 8883 with TLS."""
    tls: Tls = None
    """true, or the files to use."""
    topic: Annotated[str, AfterValidator(_topic_filter)]
    """The topics to subscribe to, as in "geophones/#"."""
    username: str | None = None
    password: Secret | None = None
    client_id: Annotated[str, Field(min_length=1, max_length=128)] | None = None
    """The name of the session on the broker. By default one is made at random and kept in the data folder."""
    payload: Literal["miniseed", "json"] = "miniseed"
    mapping: JsonPayloadSettings | None = None
    """Which field of a JSON payload is what."""

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.password and not self.username:
            raise InputError("password needs a username; add it")
        if self.mapping and self.payload != "json":
            raise InputError("mapping is for JSON payloads; add payload: json, or remove mapping")
        return self

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (8883 if self.tls else 1883)

    @property
    def broker(self) -> str:
        return _joined(*self.address)

    @property
    def name(self) -> str:
        return f"mqtt://{self.broker}/{self.topic}"

    @property
    def unshared_topic(self) -> str:
        """The topic filter without the prefix of a shared subscription (MQTT 5, section 4.8.2)."""
        return re.sub(r"^\$(share/[^/]+|queue)/", "", self.topic)


SourceSettings = Annotated[SeedLinkSettings | MqttSettings, Field(discriminator="type")]
_Source = TypeVar("_Source", SeedLinkSettings, MqttSettings)


def from_options(kind: type[_Source], **values: object) -> _Source:
    """A source described on the command line."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"the {first['loc'][0]} {first['msg'].removeprefix('Value error, ')}") from None
