"""Imaging under the road, from the archive's records. Only workers import this."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from surfwave.errors import NotMeasurableError
from surfwave.imaging.baseline import RoadBaseline
from surfwave.imaging.image import RoadImage
from surfwave.imaging.imaging import image_road
from surfwave.imaging.learning import learn_road
from surfwave.monitoring.sensitivity import sensitivity
from surfwave.quality.states import Geophones
from surfwave.waveforms.block import Waveforms
from vswatch.archive.extract import Extract
from vswatch.baselines.learning import LazySequence
from vswatch.baselines.records import Recorded, RoadRecords, without_road
from vswatch.config.settings import SiteSettings
from vswatch.errors import StoreError
from vswatch.pipeline.band import read_screened
from vswatch.store.outcomes import Learnt
from vswatch.store.products import IMAGE
from vswatch.store.reader import Results
from vswatch.store.rows import StackRow


def image_stack(
    results: Results, row: StackRow, records: Extract | None, geophones: Geophones, road: RoadBaseline
) -> RoadImage | None:
    """A stack that is analysed again after its records have expired keeps the image that it had."""
    setup = results.setup(row.setup_id)
    if records and any(records.channels):
        with suppress(StoreError):
            recorded = Recorded(records, setup.sensors, geophones)
            return image_road(_read(recorded, setup.band_hz[1]), road)
    stored = results.get(IMAGE, row.start_ns)
    same = stored and stored.baseline_ns == road.last_ns and stored.percent.shape == road.std_percent.shape
    return stored if same else None


def with_road(learnt: Learnt, source: RoadRecords, site: SiteSettings) -> Learnt:
    baseline = learnt.baseline
    records: Sequence[Waveforms] = LazySequence(
        lambda number: _read(source.stacks[number], baseline.stack.band_hz[1]), len(source.stacks)
    )
    try:
        road = learn_road(records, source.period_ns, baseline.footprints, baseline.cells.templates)
    except (NotMeasurableError, StoreError) as error:
        return without_road(learnt, str(error))
    baseline = replace(baseline, road=road)
    return replace(learnt, baseline=baseline, sensitivity=sensitivity(baseline, site.alerts.for_detector()))


def _read(recorded: Recorded, top_hz: float) -> Waveforms:
    (samples, valid, rate_hz), _, _ = read_screened(recorded.records, top_hz, recorded.sensors)
    return Waveforms(*recorded.geophones.undone(samples, valid, rate_hz), rate_hz)
