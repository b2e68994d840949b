"""From an entry of the configuration to a source."""

from collections.abc import Sequence

from vswatch.config.sources import MqttSettings, SeedLinkSettings
from vswatch.delivery import Source
from vswatch.sources.mqtt.source import MqttSource
from vswatch.sources.seedlink.source import SeedLinkSource


def open_source(
    settings: SeedLinkSettings | MqttSettings,
    site_name: str,
    channel_ids: Sequence[str],
    *,
    transient: bool = False,
) -> Source:
    """Read the source's secrets and certificates, so that a fault shows at once. Nothing connects yet.

    A transient source hears only what comes from now on, and takes nothing from any other client.
    """
    if isinstance(settings, SeedLinkSettings):
        return SeedLinkSource(settings, site_name, channel_ids, transient=transient)
    return MqttSource(settings, site_name, transient=transient)
