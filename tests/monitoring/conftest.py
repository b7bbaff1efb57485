import pytest

from tests.support.histories import simulate, write_config


@pytest.fixture(scope="package")
def decisions(tmp_path_factory):
    """Two days of hourly decisions."""
    return simulate(write_config(tmp_path_factory.mktemp("history")), days=2)[0]
