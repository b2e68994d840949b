import pytest

from support.stored_sites import StoredSite, write_config


@pytest.fixture
def config(tmp_path, free_port):
    return write_config(tmp_path, "elm", listen=f"127.0.0.1:{free_port()}")


@pytest.fixture
def elm(config):
    site = StoredSite(config, "elm", road=True)
    with site.writer:
        yield site
