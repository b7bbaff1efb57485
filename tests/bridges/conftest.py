import pytest

from tests.support.cluster import installed, one_node_slurm


@pytest.fixture(scope="package")
def cluster():
    if not installed():
        pytest.skip("Slurm and munge are not installed")
    with one_node_slurm() as cluster:
        yield cluster


@pytest.fixture
def slurm(cluster, monkeypatch):
    """The cluster with an empty queue, which this process's commands reach too."""
    monkeypatch.setenv("SLURM_CONF", cluster.env["SLURM_CONF"])
    yield cluster
    cluster.clear()
