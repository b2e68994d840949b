import re
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from support.scans import scan_of, store_scan
from support.stored_sites import AWKWARD, StoredSite, grid, line, write_config
from vswatch.alerts import works
from vswatch.config.georeference import Origin
from vswatch.health import DestinationHealth
from vswatch.times import DAY
from vswatch.views.status_cache import StatusCache
from vswatch.web.catalogue import Metric
from vswatch.web.metrics import exposition

MEASUREMENTS = {
    "vswatch_phase_velocity_meters_per_second",
    "vswatch_shear_velocity_change_ratio",
    "vswatch_dvv_ratio",
}


def text(config, *health):
    with closing(StatusCache()) as statuses:
        return exposition(statuses.conditions(config, health)).decode()


def samples(config, *health):
    families = text_string_to_metric_families(text(config, *health))
    return [sample for family in families for sample in family.samples if sample.name.startswith("vswatch")]


def names(config, health):
    return {sample.name for sample in samples(config, health)}


def values(found, name, *labels):
    return {tuple(s.labels[label] for label in labels): s.value for s in found if s.name == f"vswatch_{name}"}


def test_the_metrics_carry_the_stored_ground_in_base_units(config, elm):
    elm.faults = {3: "reversed"}
    found = samples(config, elm.learn().raise_alert().health())
    vs = values(found, "shear_velocity_meters_per_second", "depth_m")
    assert (vs["1",], vs["2",], vs["12",]) == (170, 220, 300)
    assert ("15",) not in vs
    mean = values(found, "mean_shear_velocity_meters_per_second", "depth_m")
    assert mean["5",] == pytest.approx(5 / (2 / 170 + 3 / 220), abs=0.001)
    assert values(found, "phase_velocity_meters_per_second", "frequency_hz")["10",] == 270
    change = values(found, "shear_velocity_change_ratio", "position_m", "depth_m")
    assert (change["16", "3"], change["16", "1"]) == (-0.125, 0)
    assert ("44", "8") not in change
    assert values(found, "ground_alert", "kind") == {("local",): 1, ("site",): 0}
    assert values(found, "alert_position_meters", "key") == {("local-1",): 16}
    assert values(found, "last_stack_timestamp_seconds") == {(): elm.end_ns / 1e9}
    assert values(found, "samples_total") == {(): 24_000}
    assert [key for key, ok in values(found, "channel_ok", "channel").items() if not ok] == [("XX.G03..DPZ",)]


def test_promtool_accepts_every_metric_under_awkward_names(tmp_path, program):
    config = write_config(tmp_path, AWKWARD)
    on_map = config.sites[0].model_copy(update={"origin": Origin(latitude=38, longitude=127)})
    config = config.model_copy(update={"sites": (on_map,)})
    channels = ('X"\\.한..Z', *(f"XX.G{n}..Z" for n in range(23)))
    site = StoredSite(config, AWKWARD, channels=channels, road=True).learn().raise_cavity()
    site.watch(alerts=[replace(site.alert, trend="growing")])
    store_scan(site, scan_of()).writer.add_events([("loss", "the archive is empty")])
    setup, later_ns = site.writer.setup(site.setup_id), site.end_ns + DAY
    works.declare(site.folder, setup, (40, 4), 4, (later_ns, later_ns + DAY), AWKWARD)
    source = replace(site.health().sources[0], lag_s=2.0, last_loss_unix_s=1e9)
    health = site.health(
        unlisted=('X"\\.N..Z',),
        sources=(source,),
        destinations=(DestinationHealth("CREW", 1, 9, 2, 3, 0, None),),
    )
    check = [program("promtool"), "check", "metrics"]
    done = subprocess.run(check, input=text(config, health), text=True, capture_output=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
    found = samples(config, health)
    assert {sample.name for sample in found} == {each.full_name for each in Metric if each != Metric.VISITED}
    assert {sample.labels["site"] for sample in found} == {AWKWARD}
    assert (channels[0],) in values(found, "channel_ok", "channel")


def test_a_counter_is_there_at_zero_before_its_first_count(config, elm):
    before = values(samples(config, elm.health(bad_packets={})), "bad_packets_total", "reason")
    assert set(before.values()) == {0}
    assert {("damaged",), ("not miniSEED",), ("framing",), ("mapping",), ("other",)} <= before.keys()


def test_what_is_no_longer_measured_vanishes_and_an_open_alert_does_not(config, elm):
    assert names(config, elm.learn().raise_alert().health()) >= MEASUREMENTS
    one_empty = names(config, elm.hear_nothing().health())
    assert not one_empty & MEASUREMENTS
    assert "vswatch_shear_velocity_meters_per_second" in one_empty
    assert "vswatch_shear_velocity_meters_per_second" not in names(config, elm.hear_nothing(2).health())

    stale = samples(config, elm.watch().health(result_age_s=1e6))
    assert not [sample for sample in stale if re.search("velocity|dvv|channel|usable", sample.name)]
    assert values(stale, "results_stale") == {(): 1}
    assert values(stale, "ground_alert", "kind")["local",] == 1
    assert "vswatch_alert_change_ratio" not in names(config, elm.clear_alert().health())


def test_series_vanish_with_time_alone_while_the_store_stays_as_it_is(config, elm):
    elm.learn().watch()
    with closing(StatusCache()) as statuses:
        scrapes = [
            exposition(statuses.conditions(config, [health]))
            for health in (elm.health(), elm.health(result_age_s=1e6), elm.health())
        ]
    assert [b"vswatch_dvv_ratio" in scrape for scrape in scrapes] == [True, False, True]


@pytest.mark.parametrize("xy_m", [line(51), line(510), grid(7)], ids=["51", "510", "grid"])
def test_a_site_keeps_to_its_series_without_hiding_a_narrow_anomaly(config, xy_m):
    site = StoredSite(config, "elm", xy_m, spectra=False).learn().raise_alert()
    found = samples(config, site.health())
    assert len({(sample.name, *sample.labels.values()) for sample in found}) == len(found)
    assert len(found) - len(xy_m) <= 400
    assert min(values(found, "shear_velocity_change_ratio", "position_m", "depth_m").values()) == -0.125


@pytest.mark.parametrize("geophones", [24, 510])
def test_the_road_takes_few_series_and_keeps_its_peak(config, geophones):
    site = StoredSite(config, "elm", line(geophones), spectra=False, road=True).learn().raise_cavity()
    found = samples(config, site.health())
    assert len(found) - geophones <= 400
    slowing = values(found, "road_slowing_sigmas", "along_m")
    (along,) = max(slowing, key=slowing.get)
    assert (slowing[along,], abs(float(along) - 16) <= geophones / 26) == (12, True)
    assert values(found, "detectable_cavity_meters", "depth_m") == {("2",): 1.5, ("3",): 2, ("6",): 3.5}
    assert [values(found, f"alert_{name}_meters")[()] for name in ("x", "y", "cavity")] == [16, 4, 2]
    unseen = samples(config, site.hear_nothing(3).health())
    assert (values(unseen, "road_slowing_sigmas"), values(unseen, "road_watched_ratio")) == ({}, {(): 0})


@pytest.mark.parametrize("damage", ["file", "result"])
def test_a_damaged_site_says_so_and_costs_the_others_nothing(tmp_path, damage):
    config = write_config(tmp_path, "elm", "oak")
    elm, oak = (StoredSite(config, name).learn().watch() for name in ("elm", "oak"))
    with elm.writer:
        elm.writer.connection.execute("UPDATE products SET body = x'00' WHERE kind = 'change'")
    if damage == "file":
        (elm.folder / "results.sqlite").write_bytes(b"not a database" * 100)
    found = samples(config, elm.health(), oak.health())
    assert values(found, "store_readable", "site") == {("elm",): 0, ("oak",): 1}
    assert set(values(found, "ground_alert", "site")) == {("oak",)}
    assert set(values(found, "samples_total", "site")) == {("elm",), ("oak",)}


def test_the_manual_lists_exactly_the_metrics_with_their_labels():
    manual = (Path(__file__).parents[3] / "docs/metrics.md").read_text()
    rows = re.findall(r"^\| `(vswatch_\w+)` \|([^|]*)\|", manual, re.MULTILINE)
    listed = {name: tuple(re.findall(r"`(\w+)`", labels)) for name, labels in rows}
    assert listed == {metric.full_name: metric.labels for metric in Metric}


def test_the_http_side_loads_no_heavy_library():
    code = "import sys, vswatch.web.app; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"scipy", "numba", "matplotlib", "obspy", "plotly", "rasterio", "shapely"} & set(loaded)
