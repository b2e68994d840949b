"""Two sites that hear the same ids."""

import json

import pytest

from vswatch.commands.check.checks import check_site
from vswatch.commands.check.listening import HeardSite
from vswatch.config.load import load_config
from vswatch.errors import InputError
from vswatch.station.plan import plan_sites

SERVER = {"type": "seedlink", "host": "127.0.0.1", "port": 1}


def broker(topic):
    return {"type": "mqtt", "host": "127.0.0.1", "port": 1, "topic": topic}


def configure(folder, one, other, *, first=0, moved_m=0):
    """Site b has a's line from geophone `first` on, moved sideways."""
    for name, numbers, y_m in (("a", range(12), 0), ("b", range(first, first + 12), moved_m)):
        rows = "".join(f"XX.G{n:02}..DPZ,{2 * n},{y_m}\n" for n in numbers)
        (folder / f"{name}.csv").write_text(f"id,x_m,y_m\n{rows}")
    sites = [
        {"name": name, "stations": f"{name}.csv", "sources": [source] if source else []}
        for name, source in (("a", one), ("b", other))
    ]
    (folder / "vswatch.yaml").write_text(json.dumps({"sites": sites}))
    return folder / "vswatch.yaml"


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (SERVER, SERVER),
        (SERVER, SERVER | {"host": "LocalHost", "protocol": 3}),
        (broker("geophones/#"), broker("geophones/#")),
        (broker("geophones/#"), broker("geophones/harbour/+")),
        (broker("geophones/#"), broker("geophones")),
        (broker("+/a/data"), broker("city/+/data")),
        (broker("$share/group/geophones/#"), broker("geophones/#")),
    ],
)
def test_one_id_from_one_source_at_two_places_is_refused(tmp_path, one, other):
    with pytest.raises(InputError, match=r"a and b both take XX.G11..DPZ .*a.csv puts it at 22, 0 .*22, 300"):
        plan_sites(load_config(configure(tmp_path, one, other, first=11, moved_m=300)))


@pytest.mark.parametrize(
    ("one", "other", "first"),
    [
        (None, None, 0),
        (SERVER, SERVER, 12),
        (SERVER, SERVER | {"port": 2}, 0),
        (SERVER, broker("#"), 0),
        (broker("geophones/a/#"), broker("geophones/b/#"), 0),
        (broker("geophones/+"), broker("geophones/b/+"), 0),
    ],
)
def test_streets_with_their_own_ids_or_sources_or_with_none_pass_without_a_word(tmp_path, one, other, first):
    plans = plan_sites(load_config(configure(tmp_path, one, other, first=first, moved_m=300)))
    assert [plan.sharing for plan in plans] == [None, None]


def test_geophones_at_the_same_places_may_be_shared_and_check_warns_of_it(tmp_path):
    _, plan = plan_sites(load_config(configure(tmp_path, SERVER, SERVER, first=8, moved_m=0.05)))
    verdicts = [one for one in check_site(plan, HeardSite(frozenset()), 0) if "site a" in one.text]
    assert [(one.level, one.text[:18]) for one in verdicts] == [("warn", "4 of its geophones")]


@pytest.mark.parametrize("command", ["run", "check"])
def test_the_commands_refuse_it_before_anything_is_stored(tmp_path, vswatch, command):
    said = vswatch(command, configure(tmp_path, SERVER, SERVER, moved_m=300), status=2).stderr
    assert "one site would learn the other's ground" in said
    assert not (tmp_path / "data").exists()
