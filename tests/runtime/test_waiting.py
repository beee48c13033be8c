"""A stage on a Dask scheduler that has no workers, or that goes away. Everything listens on loopback."""

import operator

import pytest
from distributed import LocalCluster

from asrkit.runtime import cluster
from asrkit.runtime.errors import InputError


@pytest.fixture
def idle(monkeypatch):
    """A scheduler with no workers."""
    monkeypatch.setattr(cluster, "_FIRST_CHECK_SECONDS", 0.2)
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **loopback) as scheduler:
        yield scheduler


def test_the_wait_for_a_worker_is_reported_and_ends_when_one_comes(idle, monkeypatch):
    warnings = []

    def start_a_worker(message):
        warnings.append(message)
        idle.scale(1)

    monkeypatch.setattr(cluster.log, "warning", start_a_worker)
    with cluster.dask_executor(1, idle.scheduler_address) as executor:
        assert list(executor.map(operator.add, 10, [1, 2])) == [11, 12]
    assert warnings[0].startswith("still waiting for a Dask worker")


def test_a_lost_scheduler_ends_the_stage(idle, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    monkeypatch.setattr(cluster.log, "warning", lambda message: idle.close())
    lost = pytest.raises(InputError, match="the Dask scheduler was lost")
    with lost, cluster.dask_executor(1, idle.scheduler_address) as executor:
        list(executor.map(operator.add, 10, [1, 2]))
