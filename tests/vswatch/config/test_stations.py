import numpy as np
import pytest

from vswatch.config.stations import Stations, read_stations
from vswatch.errors import InputError

LINE = np.outer(np.arange(24), [2.0, 0]) + np.array([6.5, 0])
ON_THE_MAP = LINE + np.array([533_120, 3_989_410])


@pytest.fixture
def table(tmp_path):
    def read(xy_m, **columns):
        rows = [["id", "x_m", "y_m", *columns]]
        rows += [
            [f"X.G{n:02}..Z", *xy, *(cells[n] for cells in columns.values())] for n, xy in enumerate(xy_m)
        ]
        (path := tmp_path / "stations.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
        return read_stations(path)

    return read


def changed(values, changes):
    return [changes.get(row, value) for row, value in enumerate(values)]


def triangles(*radii_m):
    turns = np.radians([0, 120, 240])
    return [(0, 0), *((radius * np.cos(turn), radius * np.sin(turn)) for radius in radii_m for turn in turns)]


@pytest.mark.parametrize(
    ("xy_m", "named"),
    [
        (changed(ON_THE_MAP, {10: (0, 0)}), "line 12: X.G10..Z at 0, 0 stands"),
        (changed(ON_THE_MAP, {0: (0, 0), 5: (0, 0)}), "line 2: X.G00..Z at 0, 0 stands"),
        (changed(ON_THE_MAP, {3: ON_THE_MAP[3, ::-1]}), "line 5: X.G03..Z"),
        (changed(LINE, {11: (5028.5, 0)}), "line 13: X.G11..Z at 5028.5, 0 stands 4976 m from the rest"),
        (changed(LINE, {11: (5028.5, 0), 12: (30.5, 6000)}), "X.G11..Z"),
        (changed(20 * LINE, {11: (5570, 0)}), "X.G11..Z"),
        (changed(LINE[:3], {0: (5006.5, 0)}), "X.G00..Z"),
        ([*LINE[:11], *ON_THE_MAP[11:]], "X.G10..Z"),
        (changed(LINE, {4: (1e200, 0)}), r"line 6: X.G04..Z has x_m 1e\+200"),
    ],
)
def test_a_row_far_from_the_rest_is_named(table, xy_m, named):
    with pytest.raises(InputError, match=named):
        table(xy_m)


@pytest.mark.parametrize(
    "xy_m",
    [
        triangles(1, 3, 10, 30, 100, 300, 1000),
        triangles(5, 300),
        [*LINE, (250, 0)],
        [*LINE, *(LINE + np.array([0, 900]))],
        [(2.0**n, 0) for n in range(11)],
        [(0, 0), (2, 0), (100, 0)],
    ],
    ids=["nested", "two scales", "outlying geophone", "two lines", "doubling", "three"],
)
def test_uneven_arrays_load(table, xy_m):
    assert np.array_equal(table(xy_m).layout.xy_m, xy_m)


@pytest.mark.parametrize("column", ["z_m", "Z", "Elevation (m)", "elev", "height_m", "Altitude [masl]"])
def test_elevations_give_distances_along_the_slope(table, column):
    layout = table(LINE, **{column: 80 - 0.75 * LINE[:, 0]}).layout
    assert layout.position_m == pytest.approx(2.5 * np.arange(24))


@pytest.mark.parametrize(
    "z_m", [[""] * 24, [80] * 24, changed(80 + 0.01 * LINE[:, 0], {3: "", 4: "NA"}), ["80", *[""] * 23]]
)
def test_empty_or_level_elevations_change_nothing(table, z_m):
    assert table(LINE, z_m=z_m).layout.z_m is None


def test_a_satellite_receivers_elevations_are_ignored_with_a_warning(table, caplog):
    assert table(LINE, z_m=np.random.default_rng(0).normal(80, 3, 24)).layout.z_m is None
    assert "z_m zigzags" in caplog.text


def test_a_retaining_wall_is_no_slip(table):
    assert np.ptp(table(LINE, z_m=[80] * 12 + [85] * 12).layout.z_m) == 5


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({11: 0}, "line 13: X.G11..Z has z_m 0, but"),
        ({0: 778}, "line 2: X.G00..Z has z_m 778, but"),
        ({20: 0, 21: 0, 22: 0, 23: 0}, "X.G20..Z has z_m 0"),
        ({7: -1e200}, "X.G07..Z has z_m -1e"),
        ({7: ""}, "line 9: X.G07..Z has no z_m"),
    ],
)
def test_an_absurd_or_missing_elevation_is_named(table, changes, named):
    with pytest.raises(InputError, match=named):
        table(LINE, z_m=changed(80 - LINE[:, 0] / 3, changes))


def test_polarity_follows_the_ids_and_is_one_unless_said(tmp_path, table):
    (path := tmp_path / "signs.csv").write_text("id,x_m,y_m,polarity\n.C..,0,0,-1.0\n.A..,1,0,\n.B..,2,0,+1")
    assert read_stations(path).polarity.tolist() == [1, 1, -1]
    plain = table(LINE[:3])
    assert plain.polarity.tolist() == Stations(plain.ids, plain.layout).polarity.tolist() == [1, 1, 1]
    with pytest.raises(InputError, match="line 3: polarity is '0'"):
        table(LINE[:3], polarity=[1, 0, 1])


def test_the_real_arrays_load(shared):
    counts = {"brigerbad-rings": 12, "wellington-ring": 9, "osaka-triangle": 4, "passive-line": 16}
    assert {
        name: len(read_stations(shared / "field" / name / "stations.csv").ids) for name in counts
    } == counts


def test_responses_follow_the_ids_and_must_be_given_for_all_or_none(tmp_path, table):
    (path := tmp_path / "springs.csv").write_text(
        "id;x_m;y_m;natural_hz;damping\n.C..;0;0;4,5;0,56\n.A..;1;0;10;\n.B..;2;0;Accelerometer;"
    )
    assert read_stations(path).response.tolist() == [[10, 0.7], [np.inf, 0.7], [4.5, 0.56]]
    for cells, problem in (("4.5,,4.5", "line 3: .* no natural_hz"), ("4.5,0,4.5", "a natural_hz of 0")):
        with pytest.raises(InputError, match=problem):
            table(LINE[:3], natural_hz=cells.split(","))
    with pytest.raises(InputError, match="a damping of 70; give a share"):
        table(LINE[:3], natural_hz=[4.5] * 3, damping=[0.7, 70, 0.7])
