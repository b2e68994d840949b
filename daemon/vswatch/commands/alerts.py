"""What a person can say of an alert. Each function returns a line that confirms it."""

from pathlib import Path

from vswatch.config.settings import Config
from vswatch.station.ledger import close_alert, find_alert
from vswatch.store.reader import Results
from vswatch.store.writer import ResultsWriter


def acknowledge(config: Config, site_name: str | None, key: str, comment: str) -> str:
    with ResultsWriter(_folder_with(config, site_name, key)) as results:
        results.acknowledge(key, comment)
    return f"{key} is acknowledged"


def close(config: Config, site_name: str | None, key: str, comment: str) -> str:
    with ResultsWriter(_folder_with(config, site_name, key)) as results:
        close_alert(results, key, comment)
    return f"{key} is closed; the ground there, as the next stacks find it, becomes normal"


def _folder_with(config: Config, site_name: str | None, key: str) -> Path:
    """Only a reader looks for the alert, since a writer would make a store where there is none."""
    folder = config.folder(config.site(site_name).name)
    with Results(folder) as results:
        find_alert(results, key)
    return folder
