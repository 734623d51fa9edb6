import pytest

from support import virtual_radio
from support.hosts import Host


@pytest.fixture
def host(tmp_path, monkeypatch):
    """One with the virtual radio. Its C library fills new memory with a negative number."""
    monkeypatch.chdir(tmp_path)
    with Host(SOAPY_SDR_PLUGIN_PATH=virtual_radio.build(), MALLOC_PERTURB_=1) as made:
        yield made
