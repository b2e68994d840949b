import re

import pytest

from vswatch.config.load import load_config
from vswatch.errors import InputError


def load(folder, source):
    (folder / "vswatch.yaml").write_text(
        f"sites:\n  - name: a\n    stations: s.csv\n    sources:\n      - {{{source}}}\n"
    )
    return load_config(folder / "vswatch.yaml").sites[0].sources[0]


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("type: seedlink, host: localhost", "seedlink://localhost:18000"),
        ("type: seedlink, host: '[::1]', tls: yes", "seedlink://[::1]:18500"),
        ("type: mqtt, host: localhost, topic: a/#, tls: false", "mqtt://localhost:1883/a/#"),
        ("type: mqtt, host: localhost, topic: a, tls: {ca_file: ca.pem}", "mqtt://localhost:8883/a"),
    ],
)
def test_the_default_port_follows_the_protocol_and_tls(tmp_path, source, name):
    assert load(tmp_path, source).name == name


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("type: seedlink, host: 'localhost:18000'", "host: is not a host"),
        ("type: mqtt, host: 'mqtt://me:hunter2@localhost', topic: a", "host: is not a host"),
        ("type: seedlink, host: localhost, tls: maybe", "write true, false, or"),
        ("type: seedlink, host: localhost, tls: {key_file: k}", "needs its cert_file"),
        ("type: seedlink, host: localhost, timeout: 0s", "timeout is too short"),
        ("type: mqtt, host: localhost, topic: a/#/b", "not a topic filter"),
        (
            "type: mqtt, host: localhost, topic: a, username: me, password: hunter2",
            "may not stand in this file",
        ),
        ("type: mqtt, host: localhost, topic: a, password: {env: P}", "needs a username"),
        ("type: mqtt, host: localhost, topic: a, mapping: {time: t}", "add payload: json"),
        ("type: mqtt, host: localhost, topic: a, payload: json, mapping: {channel: 'X{'}", "unmatched brace"),
    ],
)
def test_a_wrong_source_is_refused_with_its_line_and_no_secret(tmp_path, source, message):
    with pytest.raises(InputError, match=f"line 5.*{re.escape(message)}") as refusal:
        load(tmp_path, source)
    assert "hunter2" not in str(refusal.value)
