import pytest

from vswatch.config.load import load_config
from vswatch.config.stations import read_stations
from vswatch.errors import InputError

MINIMAL = "sites:\n  - name: main\n    stations: stations.csv\n"


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (path := tmp_path / "site.yaml").write_bytes(text.encode(encoding))
        return load_config(path)

    return write_and_load


def test_defaults_are_the_documented_ones_and_paths_start_beside_the_file(load, tmp_path):
    config = load(MINIMAL)
    site = config.sites[0]
    assert (config.listen, config.data_dir, site.stations) == (
        "127.0.0.1:9464",
        tmp_path / "data",
        tmp_path / "stations.csv",
    )
    minutes = [
        ns / 60e9 for ns in (site.stack, site.rolling, site.invert_every, site.lateness, site.baseline)
    ]
    assert (site.band_hz, minutes) == ("auto", [10, 60, 60, 2, 1440])


@pytest.mark.parametrize("name", ["00", "NO", "1e3", "12:30", "2026-03-02", "0x1F", "NULL", "강남대로"])
def test_a_name_stays_what_was_typed(load, name):
    assert load(MINIMAL.replace("main", name)).sites[0].name == name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp949"])
def test_encoding_line_ends_and_letter_case_do_not_matter(load, encoding):
    assert load("# 설정\r\n" + MINIMAL.replace("name", "Name").replace("\n", "\r\n"), encoding) == load(
        MINIMAL
    )


def test_sites_can_share_settings_through_an_alias(load):
    config = load("sites:\n- &a {name: a, stations: s.csv, stack: 5min}\n- {<<: *a, name: b}\n")
    assert [(site.name, site.stack) for site in config.sites] == [("a", 300 * 10**9), ("b", 300 * 10**9)]


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("    roling: 1h\n", r"site.yaml, line 4, sites\[0\].roling: .* did you mean rolling\?"),
        ("    band: [5, 40]\n", "did you mean band_hz"),
        ("    stack: 10\n", r"line 4, sites\[0\].stack: '10' is not a duration"),
        ("    stack:\n", "line 4, .*is empty"),
        ("    band_hz: [60, 10]\n", "line 4, .*band_hz: the top must be"),
        ("    band_hz: [10, .inf]\n", r"band_hz: should be auto, or a list of two"),
        ("    operator: coherence\n", "did you mean cross-coherence"),
        ("    sources:\n    - {type: seedlnk, host: a}\n", "line 5, .*did you mean seedlink"),
        ("    sources:\n    - type: mqtt\n      host: a\n      topc: b\n", "line 7, .*did you mean topic"),
        ("    sources:\n    - {type: mqtt, host: a}\n", "line 5, .*topic is missing"),
        ("    ground: {poisson_ratio: 0.7}\n", r"line 4, sites\[0\].ground: .*0.7"),
        ("    name: other\n", "line 4: name is already set on line 2"),
        ("  - {name: MAIN, stations: b.csv}\n", "two sites are named MAIN"),
        ("listen: 9464\n", "line 4, listen: .*HOST:PORT"),
        ("job_timeout: 0s\n", "line 4, job_timeout: should be at least 1s"),
        ("\tlisten: x\n", "line 4: is not YAML"),
        ("a: &a [*a]\n", "nested over 20 deep"),
        ("a: " + "[" * 5000 + "\n", "is not YAML"),
    ],
    ids=lambda value: value[:24],
)
def test_a_wrong_setting_is_refused_with_its_place_and_mend(load, addition, message):
    with pytest.raises(InputError, match=message):
        load(MINIMAL + addition)


def test_a_secret_typed_into_the_file_is_refused_without_being_repeated(load):
    with pytest.raises(InputError, match=r"\{env: NAME\}") as refusal:
        load(MINIMAL + "token: hunter2\n")
    assert "hunter2" not in str(refusal.value)


def test_secrets_come_from_the_environment_or_a_file(load, tmp_path, monkeypatch):
    monkeypatch.setenv("PAGE_TOKEN", "one")
    (tmp_path / "token").write_text("two\n")
    assert load(MINIMAL + "token: {env: PAGE_TOKEN}\n").token.reveal() == "one"
    assert load(MINIMAL + "token: {file: token}\n").token.reveal() == "two"


@pytest.mark.parametrize("ending", ["\r", "\r\n", "\n"])
def test_a_secret_loses_its_line_end_and_keeps_its_spaces(load, tmp_path, monkeypatch, ending):
    monkeypatch.setenv("PAGE_TOKEN", f" o ne {ending}")
    (tmp_path / "token").write_bytes(f" o ne {ending}".encode())
    for place in ("env: PAGE_TOKEN", "file: token"):
        assert load(MINIMAL + f"token: {{{place}}}\n").token.reveal() == " o ne "


@pytest.mark.parametrize("name", [".", ".."])
def test_a_site_name_that_a_browser_takes_for_a_folder_is_refused(load, name):
    with pytest.raises(InputError, match=r"line 2, sites\[0\].name: .* rename the site"):
        load(MINIMAL.replace("main", f"'{name}'"))


@pytest.mark.parametrize("name", ["../up", "...", "a/b", "a%2Fb"])
def test_a_site_name_cannot_leave_the_data_folder(load, name):
    config = load(MINIMAL.replace("main", f"'{name}'"))
    assert config.folder(name).resolve().parent == config.data_dir.resolve()
    assert config.folder("a/b") != config.folder("a%2Fb")


def stations(tmp_path, *rows):
    (path := tmp_path / "stations.csv").write_text("\n".join(["id,x_m,y_m", *rows]))
    return read_stations(path)


def test_positions_run_from_the_first_row_in_map_coordinates_and_any_order(tmp_path):
    found = stations(tmp_path, "X.C..Z,500006,4100008", "X.A..Z,500000,4100000", "X.B..Z,500003,4100004")
    assert found.ids == ("X.A..Z", "X.B..Z", "X.C..Z")
    assert found.layout.position_m == pytest.approx([10, 5, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("X.A..Z,4,0", "line 4: id X.A..Z is also on line 2"),
        ("X.C..Z,2,0.001", r"line 4: X.C..Z stands within 1 cm of X.B..Z \(line 3\)"),
        ("X.C,4,0", "line 4: id 'X.C' is not NET.STA.LOC.CHA"),
        ("", "lists 2 geophones"),
    ],
)
def test_duplicate_and_coincident_geophones_are_named(tmp_path, last, message):
    with pytest.raises(InputError, match=message):
        stations(tmp_path, "X.A..Z,0,0", "X.B..Z,2,0", last)
