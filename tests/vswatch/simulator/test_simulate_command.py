import numpy as np
import obspy
import pytest

from vswatch.config.load import load_config
from vswatch.config.stations import read_stations


def test_it_writes_a_recording_that_its_configuration_describes(vswatch, tmp_path):
    flags = ["--length", "70s", "--layout", "along", "--geophones", 6, "--spacing", 3, "--rate", 100]
    zone = ["--zone-after", "40s", "--zone-position", 6, "--vehicles", 40]
    done = vswatch("simulate", tmp_path / "out", *flags, *zone, "--start", "2027-05-01T12:00:00Z")
    stations = read_stations(load_config(tmp_path / done.stdout.strip()).sites[0].stations)
    stream = obspy.read(tmp_path / "out" / "records" / "*").sort()
    assert tuple(trace.id for trace in stream) == stations.ids
    assert stations.layout.position_m == pytest.approx(3 * np.arange(6))
    assert {(trace.stats.npts, trace.stats.sampling_rate) for trace in stream} == {(7000, 100)}
    assert stream[0].stats.starttime == obspy.UTCDateTime(2027, 5, 1, 12)


def test_a_cavity_changes_the_recording_of_a_street_from_its_time_on(vswatch, tmp_path):
    flags = ["--length", "40s", "--layout", "kerbs", "--geophones", 4, "--rate", 100, "--vehicles", 60]
    vswatch("simulate", tmp_path / "sound", *flags)
    vswatch("simulate", tmp_path / "hollow", *flags, "--cavity-after", "20s")
    sound, hollow = (
        np.array([trace.data for trace in obspy.read(tmp_path / name / "records" / "*").sort()])
        for name in ("sound", "hollow")
    )
    assert sound.shape == (8, 4000)
    assert np.array_equal(hollow[:, :2000], sound[:, :2000])
    assert 0.01 < (hollow - sound)[:, 2000:].std() / sound[:, 2000:].std() < 0.5


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--length", "soon"], "not a duration"),
        (["--zone-after", "1h"], "raise --length"),
        (["--zone-position", "10"], "add --zone-after"),
        (["--zone-after", "1min", "--zone-position", "90"], "give 0 to 46"),
        (["--cavity-after", "1h"], "raise --length"),
        (["--cavity-x", "10"], "add --cavity-after"),
        (["--cavity-after", "1min", "--cavity-depth", "0.8"], "is not buried"),
        (["--cavity-after", "1min", "--cavity-y", "inf"], "would not be heard"),
        (["--cavity-after", "1min", "--cavity-x", "nan"], "is not a number"),
    ],
)
def test_options_that_make_no_sense_are_refused_before_anything_is_written(vswatch, tmp_path, flags, message):
    assert message in vswatch("simulate", tmp_path / "out", *flags, status=2).stderr
    assert not (tmp_path / "out").exists()


def test_it_writes_over_nothing(vswatch, tmp_path):
    (tmp_path / "stations.csv").write_text("mine")
    assert "is not empty" in vswatch("simulate", tmp_path, status=2).stderr
    assert (tmp_path / "stations.csv").read_text() == "mine"
