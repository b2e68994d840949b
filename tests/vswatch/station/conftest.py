import pytest

from support.living_site import BASELINE, LivingSite
from vswatch.alerts.actions import acknowledge


@pytest.fixture(scope="session")
def _learnt(tmp_path_factory):
    return LivingSite(tmp_path_factory.mktemp("learnt")).live("sound", BASELINE + 1)


@pytest.fixture(scope="session")
def alerted_once(_learnt, tmp_path_factory):
    site = _learnt.copy(tmp_path_factory.mktemp("alerted")).live("loose", 5)
    (alert,) = site.alerts()
    acknowledge(site.config, None, alert["key"], "Crew sent")
    return site


@pytest.fixture
def learnt(_learnt, tmp_path):
    """A site whose baseline is complete, on sound ground."""
    return _learnt.copy(tmp_path)


@pytest.fixture
def alerted(alerted_once, tmp_path):
    """A site with an open and acknowledged alert, over ground that stays loose."""
    return alerted_once.copy(tmp_path)
