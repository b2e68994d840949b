import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.workbooks import workbook
from vswatch.errors import InputError
from vswatch.formats.curves import read_curve, read_local_curves, write_local_curves
from vswatch.formats.table import TIME, TableOptions, parse_table, read_table, write_csv
from vswatch.times import parse_time

CLEAN = "id,x_m,y_m\nA,1.5,-2\nB,4512345.25,0.125\n"
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Korean title": ("측점 목록\r\n\r\n" + CLEAN).encode("cp949"),
    "Western title": ("Hauptstraße, 3. März\n" + CLEAN).encode("cp1252"),
    "decimal commas": b"sep=;\nid;x_m;y_m\nA;1,5;-2\n;;\nB;4.512.345,25;0,125\n",
    "quoted thousands": b'id,x_m,y_m\nA,1.5,-2\nB,"4,512,345.25",0.125\n',
    "other case and order": b"Y (m), ID ,X_M,note\r-2,A,1.5,kerb\r0.125,B,4512345.25,\r",
    "commented header": b"# id x_m y_m\nA   1.5  -2\n# moved\nB 4512345.25 0.125\n",
    "title that names the columns": b"Station x y in metres\n" + CLEAN.encode(),
    "spaces after commas": b"Point Name, X (m), Y (m), Note\nA, 1.5, -2, by the kerb\nB, 4512345.25, 0.125, \n",
    "full-width digits": CLEAN.replace("1.5", "１．５").encode(),
    "row of units": b"Name;X;Y\n;[km];cm\nA;0,0015;-200\nB;4512,34525;12,5\n",
    "units beside spaced names": b"Point X (m) Y (m)\nA 1.5 -2\nB 4512345.25 0.125\n",
    "second sheet of a workbook": workbook(
        Notes=[["Surveyed in March"]],
        Points=[[], ["id", "x_m", "y_m"], ["A", 1.5, -2], ["B", 4512345.25, 0.125]],
    ),
    "comment that lists the columns": b"# id,x_m,y_m\ny_m,x_m,id\n-2,1.5,A\n0.125,4512345.25,B\n",
}


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, data):
    (path := tmp_path / "table.csv").write_bytes(data)
    table = read_table(path, ("id", "x_m", "y_m"))
    assert table.texts("id") == ["A", "B"]
    assert table.numbers("x_m").tolist() == pytest.approx([1.5, 4512345.25], rel=1e-15)
    assert table.numbers("y_m").tolist() == [-2, 0.125]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('id,x_m\nA,"1,234"\n', "line 2: x_m '1,234' may have a decimal or a thousands mark"),
        ("id;x_m\nA;1,5\nB;1.234\n", "line 3: x_m '1.234' may have a decimal or a thousands mark"),
        ("id,x_m\nA,1,5\n", "line 2: has more cells"),
        ("id,x_m\n\nA,12 m\n", "line 3: x_m '12 m' is not a number"),
        ("x_m,id\n1,A\n#VALUE!,B\n", "line 3: x_m '#VALUE!' is not a number"),
        ("id,x_m\nA,inf\n", "is not a number"),
        ("id,x_m\nA\n", "x_m is empty"),
        ("id,xm\nA,1\n", """line 1: column x_m is missing among "id", "xm"; .* --columns 'xm=x_m'"""),
        ("id,x_m,X_M\nA,1,2\n", "column x_m stands twice"),
        ("id,x_m\n", "has no rows"),
        ("", "has no header"),
        ("1,5.5,GEO\n2,7.5,GEO\n", "has no header; .* --columns 1=id,2=x_m"),
        ("Point Name X Y Z\nA 1 2 3\n", "more headings than the row below has cells"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text, ("id", "x_m"), "t.csv").numbers("x_m")


@pytest.mark.parametrize(
    ("name", "encoding"), [("맨홀 1", "cp949"), ("Schacht Süd", "cp1252"), ("マンホール北", "cp932")]
)
def test_a_value_in_a_legacy_code_page_is_read(tmp_path, name, encoding):
    (path := tmp_path / "table.csv").write_bytes(f"id,x_m\n{name},1\n".encode(encoding))
    assert read_table(path, ("id", "x_m")).texts("id") == [name]


def test_times_that_begin_with_the_year_are_read_and_others_refused():
    text = "time,v\n1970/1/2 0:00,1\n1970-01-02T09:00:00+09:00,1\n1970.01.02,1\n"
    assert parse_table(text, ("time",), "t").times_ns().tolist() == [86_400 * 10**9] * 3
    with pytest.raises(InputError, match=r"line 2: .*ISO 8601"):
        parse_table("time\n01/02/2024\n", ("time",), "t").times_ns()


def test_text_never_becomes_a_formula_and_negative_numbers_stay_numbers():
    write_csv(out := io.StringIO(), ("a", "b", "c"), [("=1+1", -2.5, np.nan)])
    assert out.getvalue() == "a,b,c\n'=1+1,-2.5,\n"


@given(st.lists(st.floats(-1e7, 1e7).map(lambda value: round(value, 3)), min_size=1, max_size=8))
def test_written_numbers_read_back(values):
    write_csv(out := io.StringIO(), ("v",), [(value,) for value in values])
    assert parse_table(out.getvalue(), ("v",), "t").numbers("v").tolist() == values


def test_a_curve_is_sorted_and_a_missing_uncertainty_is_two_percent(tmp_path):
    (path := tmp_path / "c.csv").write_text(
        "frequency_hz,velocity_mps,std_mps\n20,200,\n10,300,9\n10,300,9\n"
    )
    curve = read_curve(path)
    assert (curve.frequency_hz.tolist(), curve.std_mps.tolist()) == ([10, 20], [9, 4])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("10,0.3", "line 2: .* m/s"),
        ("9,200\n0,200", "line 3: frequency_hz"),
        ("9,200\n9,210", "line 3: 9 Hz .* line 2"),
    ],
)
def test_a_curve_that_is_not_physical_is_refused_with_its_row(tmp_path, rows, message):
    (path := tmp_path / "c.csv").write_text(f"frequency_hz,velocity_mps\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_curve(path)


def test_local_curves_are_grouped_by_their_ends_and_keep_map_coordinates(tmp_path):
    header = "frequency_hz,velocity_mps,from_x_m,from_y_m,to_x_m,to_y_m\n"
    (path := tmp_path / "c.csv").write_text(
        header + "20,200,0,0,2,0\n10,250,2,0,4512345.25,0\n10,240,0,0,2,0\n"
    )
    with (again := tmp_path / "again.csv").open("w") as out:
        write_local_curves(out, read_local_curves(path))
    first, second = read_local_curves(again)
    assert first.curve.velocity_mps.tolist() == [240, 200]
    assert second.to_xy_m == (4512345.25, 0)


def test_one_line_says_what_each_column_was_taken_for_unless_there_is_nothing_to_say(caplog):
    for source, text in (("own", "id,x_m\nA,1\n"), ("other", "Point,X (ft),Note\nA,10,\n")):
        table = parse_table(text, ("id", "x_m"), source)
        table.texts("id"), table.numbers("x_m"), table.tell()
    assert caplog.messages == ['other: took "Point" as id, "X (ft)" as x in ft; left unused "Note"']


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Mark,Along (ft)\nA,10\n", {"mark": "id", "Along": "x"}),
        ("Mark,x_m,Along\nA,7,10\n", {"Mark": "id", "Along": "x_ft"}),
        ("A title\nA,7,10\n", {"1": "id", "3": "x_ft"}),
    ],
)
def test_the_user_names_what_the_reader_cannot_tell(tmp_path, text, columns):
    (path := tmp_path / "table.csv").write_text(text)
    with pytest.raises(InputError, match="--columns"):
        read_table(path, ("id", "x_m"))
    table = read_table(path, ("id", "x_m"), options=TableOptions(tuple(columns.items())))
    assert (table.texts("id"), table.numbers("x_m").tolist()) == (["A"], [pytest.approx(3.048)])


@pytest.mark.parametrize("header", ["id,X (chains)", "id,X RMS", "id,X (m)\n,ft", "id,X\nm,furlong"])
def test_a_heading_with_a_word_that_is_not_known_is_not_taken(header):
    with pytest.raises(InputError, match="column x_m is missing"):
        parse_table(f"{header}\nA,1\n", ("id", "x_m"), "t")


def test_a_workbook_is_refused_with_its_sheet_and_row_or_for_its_size(tmp_path, monkeypatch):
    (path := tmp_path / "book").write_bytes(workbook(Line=[[], ["x_m"], [1], ["two"]]))
    with pytest.raises(InputError, match="book, sheet Line, line 4: x_m 'two' is not a number"):
        read_table(path, ("x_m",)).numbers("x_m")
    monkeypatch.setattr("vswatch.formats.spreadsheet.LARGEST_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(path, ("x_m",))
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="is no workbook that can be read"):
        read_table(path, ("x_m",))


@pytest.mark.parametrize(
    "text",
    [
        "time\n2026-03-02 24:00",
        "time\n2026-03-02T24:00:00Z",
        "time\n202603030000",
        "time\n3.3.2026 0:00",
        "time\n2026-03-03 09:00 KST",
        "Time (GMT+09:00)\n2026/3/3 9:00 AM",
        "Date,Time\n2026-03-02,24:00",
        "Year,Month,Day,Hour\n2026,3,2,24",
        "년,월,일,시,분\n2026,3,3,0,0",
        "일시\n2026. 3. 3. 오전 12:00",
        "time\n03/02/2026 24:00\n03/13/2026 12:00",
        "Date (dd/mm/yyyy),Time (UTC-12)\n02/03/2026,12:00 PM",
    ],
)
def test_a_midnight_is_the_same_however_it_is_written(text):
    assert parse_table(text, (TIME,), "t").times_ns()[0] == parse_time("2026-03-03T00:00Z")


@pytest.mark.parametrize(
    "text",
    [
        "Frequency (Hz),Velocity (m/s),Velocity Standard Deviation (m/s)\n10,300,9\n20,200,4",
        "#rayleigh 0,,\n#Frequency (Hz),Velocity (m/s),Velocity Standard Deviation (m/s)\n10,300,9\n20,200,4",
        "Period [s]\tPhase velocity [km/s]\tsigma\n0.1\t0.3\t0.009\n0.05\t0.2\t-999",
        "Frequency (Hz) Phase velocity (m/s) Std dev\n10 300 9\n20 200 4",
        "lambda,c_mean,c_std\nm,m/s,m/s\n30,300,9\n10,200,4",
        "f/Hz,Slowness (s/km),std_mps,Group velocity\n10,3.33333333,9,1\n20,5,4,1",
        "주파수(Hz),위상속도(ft/s),표준편차(m/s)\n10,984.25197,9\n20,656.16798,4",
    ],
)
def test_a_curve_is_the_same_however_another_program_heads_it(tmp_path, text):
    (path := tmp_path / "c.csv").write_text(text, "utf-8")
    curve = read_curve(path)
    assert np.r_[curve.frequency_hz, curve.velocity_mps, curve.std_mps] == pytest.approx(
        [10, 20, 300, 200, 9, 4]
    )
