import pytest

from support.packets import IDS
from vswatch.archive.archive import Archive


@pytest.fixture
def archive(tmp_path):
    with Archive(tmp_path / "site", IDS) as opened:
        yield opened
