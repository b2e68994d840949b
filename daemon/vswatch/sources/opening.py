"""From an entry of the configuration to a source."""

from collections.abc import Sequence

from vswatch.config.sources import MqttSettings, SeedLinkSettings
from vswatch.delivery import Source
from vswatch.sources.mqtt.source import MqttSource
from vswatch.sources.seedlink.source import SeedLinkSource


def open_source(
    settings: SeedLinkSettings | MqttSettings, site_name: str, channel_ids: Sequence[str]
) -> Source:
    """Read the source's secrets and certificates, so that a fault shows at once. Nothing connects yet."""
    if isinstance(settings, SeedLinkSettings):
        return SeedLinkSource(settings, site_name, channel_ids)
    return MqttSource(settings, site_name)
