"""Traces, spectra, noise levels and dispersion images, from samples that went through the real archive."""

import numpy as np
import pytest
from scipy.signal import welch

from support.browsing import client_of
from support.stored_sites import STACK_NS, START_NS, WAVE_MPS, StoredSite, kerbs
from vswatch.times import MINUTE, SECOND, format_time
from vswatch.web import raw_queries

RATE_HZ = 200
G00 = "/geophones/XX.G00..DPZ"


def noise(seconds, std=100.0):
    return np.random.default_rng(1).normal(0, std, seconds * RATE_HZ)


@pytest.fixture
def site(config):
    site = StoredSite(config, "elm", kerbs(), spectra=False)
    with site.writer:
        yield site.learn(2)


async def answer(config, site, path, status=200):
    async with client_of(config, site.health()) as client:
        response = await client.get(f"/api/v1/sites/elm{path}")
        assert response.status == status, await response.text()
        return await response.json()


def extremes(trace):
    return trace["mean"] + trace["peak"] * np.array([trace["least"], trace["most"]], float)


async def test_the_last_minute_keeps_a_spike_of_one_sample_and_leaves_a_gap_empty(config, site):
    samples = (5000 + noise(90)).astype(np.int32)
    samples[45 * RATE_HZ + 7] = 90_000
    site.record({0: samples[: 60 * RATE_HZ], 1: samples, 2: samples}, RATE_HZ)
    site.record({0: samples[70 * RATE_HZ :]}, RATE_HZ, START_NS + 70 * SECOND)
    found = await answer(config, site, f"{G00}?columns=60")
    assert (found["from"], found["to"]) == tuple(format_time(START_NS + s * SECOND) for s in (30, 90))
    seconds = samples[30 * RATE_HZ :].reshape(60, RATE_HZ)
    expected = np.array([seconds.min(axis=1), seconds.max(axis=1)], float)
    expected[:, 30:40] = np.nan
    np.testing.assert_allclose(extremes(found["trace"]), expected, atol=90_000 / 2000)


async def test_a_short_window_gives_the_samples_themselves_in_any_unit(config, site):
    samples = noise(30, 1e-9).astype(np.float32)
    samples[8 * RATE_HZ + 3] = np.nan
    site.record({0: samples}, RATE_HZ)
    trace = (await answer(config, site, f"{G00}?seconds=2&to={format_time(START_NS + 10 * SECOND)}"))["trace"]
    np.testing.assert_allclose(extremes(trace), [samples[8 * RATE_HZ : 10 * RATE_HZ]] * 2, atol=3e-12)


async def test_a_spectrum_is_welchs(config, site):
    samples = (noise(60) + 300 * np.sin(2 * np.pi * 50 * np.arange(60 * RATE_HZ) / RATE_HZ)).astype(np.int32)
    spectrum = (await answer(config, site.record({0: samples}, RATE_HZ), G00))["spectrum"]
    frequency_hz, density = welch(samples.astype(float), RATE_HZ, nperseg=2 * RATE_HZ)
    assert spectrum["frequency_hz"] == frequency_hz[1:-1].tolist()
    assert spectrum["power_db"] == pytest.approx(10 * np.log10(density[1:-1]), abs=0.051)


async def test_all_traces_come_kerb_by_kerb_in_pages_with_flat_and_silent_ones(config, site):
    site.record({0: noise(20).astype(np.int32), 12: np.full(20 * RATE_HZ, 7, np.int32)}, RATE_HZ)
    first = await answer(config, site, "/traces?limit=12&columns=3")
    second = await answer(config, site, f"/traces{first['next']}")
    assert [trace["id"] for trace in first["traces"] + second["traces"]] == list(site.channels)
    flat, silent = second["traces"][:2]
    assert (flat["mean"], flat["peak"], flat["most"], silent["most"]) == (7, 0, [None, None, 0], None)
    assert second["next"] is None


async def test_noise_tells_the_floor_from_the_traffic_and_gives_the_state_of_the_time(config, site):
    site.faults = {0: "noisy"}
    site.learn(1)
    tone = np.sqrt(2) * np.sin(2 * np.pi * 20 * np.arange(60 * RATE_HZ) / RATE_HZ)
    traffic = np.where(np.arange(len(tone)) < 10 * RATE_HZ, 1000, 10)
    for start_ns, samples in ((0, traffic * tone), (2 * STACK_NS, 1000 * tone), (3 * STACK_NS, 0 * tone)):
        site.record({0: samples}, RATE_HZ, START_NS + start_ns)
    found = await answer(config, site, f"{G00}/noise?steps=1&to={format_time(START_NS + MINUTE)}")
    assert (found["quiet_db"], found["loud_db"], found["state"]) == ([20], [60], ["ok"])
    found = await answer(config, site, f"{G00}/noise")
    assert (found["quiet_db"][20], found["loud_db"][20], found["state"][20]) == (60, 60, "noisy")
    assert [(found["quiet_db"][n], found["state"][n]) for n in (10, 30)] == [(None, "ok"), (None, None)]


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/geophones/XX.NO..Z", 404, "not one of this site's geophones"),
        ("/traces?seconds=61", 400, "from 1 to 60"),
        ("/traces?limit=129", 400, "from 1 to 128"),
        ("/traces?columns=2001", 400, "from 1 to 2000"),
        (f"{G00}/noise?steps=289", 400, "from 1 to 288"),
        (f"/stacks/{format_time(START_NS)}/dispersion-image", 404, "expired"),
    ],
)
async def test_a_wrong_request_is_told_what_to_mend(config, site, path, status, words):
    assert words in (await answer(config, site.record({0: noise(20)}, RATE_HZ), path, status))["error"]


async def test_records_beyond_the_limits_are_not_read(config, site, monkeypatch):
    site.record({0: np.zeros(30 * 20_000)}, 20_000).record({1: noise(30), 2: noise(30)}, RATE_HZ)
    assert "at most 4 MB are read" in (await answer(config, site, G00, 400))["error"]
    monkeypatch.setattr(raw_queries, "MOST_REQUEST_BYTES", 80_000)
    await answer(config, site, "/traces?offset=2")
    assert "lower limit or steps" in (await answer(config, site, "/traces?offset=1", 400))["error"]


async def test_the_dispersion_image_of_a_plane_wave_peaks_at_its_speed(config, elm):
    image = await answer(config, elm.learn(1), f"/stacks/{format_time(START_NS)}/dispersion-image")
    coherence = np.array(image["coherence"])[:, np.searchsorted(image["frequency_hz"], [20, 30, 40])]
    assert np.array(image["velocity_mps"])[coherence.argmax(axis=0)] == pytest.approx(WAVE_MPS, rel=0.02)
    assert coherence.max(axis=0) == pytest.approx(1, abs=0.02)


async def test_past_traces_have_the_states_of_their_own_time(config, site):
    site.faults = {3: "dead"}
    for minute in (15, 25):
        site.record(dict.fromkeys(range(24), noise(30).astype(np.int32)), RATE_HZ, START_NS + minute * MINUTE)
    site.learn(1)

    async def faulty(query):
        found = await answer(config, site, f"/traces?seconds=2{query}")
        return [each["id"] for each in found["array"]["channels"] if each["state"] != "ok"], found["reason"]

    assert await faulty("") == (["XX.G03..DPZ"], None)
    assert await faulty("&to=2026-03-02T00:15:04Z") == ([], None)
    # The first stack was measured, and has no records left.
    assert "have expired" in (await faulty("&to=2026-03-02T00:05:00Z"))[1]
    assert "have expired" not in (await faulty("&to=2026-03-02T00:18:00Z"))[1]


async def test_an_expired_stack_borrows_no_gather_from_the_others_of_its_hour(config):
    site = StoredSite(config, "elm").learn().watch(3).raise_alert().watch(9).expire(config)
    for route in ("gather", "dispersion-image"):
        after_the_evidence = await answer(config, site, f"/stacks/2026-03-02T02:10:00Z/{route}", 404)
        assert "expired" in after_the_evidence["error"]
        evidence = await answer(config, site, f"/stacks/2026-03-02T01:50:00Z/{route}")
        assert evidence["caution"].startswith("Only 3 of its 6 stacks are left")
        assert (await answer(config, site, f"/stacks/2026-03-02T03:20:00Z/{route}"))["caution"] is None
