"""Clusters that a stage starts itself. The queue's commands are mocks, and everything listens on loopback."""

import json
import os
import shlex
import stat
import subprocess
from pathlib import Path

import psutil
import pytest
import toy
from distributed import Client, Security

from asrkit.cli.settings import read_settings
from asrkit.runtime.artifacts import open_artifact
from asrkit.runtime.batch import batch_cluster
from asrkit.runtime.errors import InputError

CLUSTER = {"kind": "slurm", "workers": 1, "cores": 1, "memory": "2GB", "scheduler_options": {"host": "127.0.0.1"}}


@pytest.fixture
def mock(tmp_path, monkeypatch):
    """Put a shell script on PATH. The current folder is new, and has a space and a quote in its name."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "Jo's work").mkdir()
    monkeypatch.chdir(tmp_path / "Jo's work")
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("ASRKIT_SCHEDULER", raising=False)

    def write(name, script):
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)

    write("sbatch", "exit 1")
    write("scancel", 'echo "$1" >> cancelled')
    return write


def run_features(**settings):
    """Run a stage on the cluster, in a process of its own so that a hang is a failure."""
    toy.write_rated(Path("data"), speakers=1, utterances=2)
    Path("c.yaml").write_text(json.dumps({"cluster": CLUSTER | settings}))
    command = ["asrkit", "features", "data", "out", "--config", "c.yaml", "--quiet"]
    return subprocess.run(command, capture_output=True, text=True, timeout=90, check=False)


def test_a_refused_job_ends_the_stage_with_the_reason_and_cancels_the_others(mock):
    mock("sbatch", "mkdir first 2> /dev/null && echo 17 && exit 0\necho 'job limit reached' >&2\nexit 1")
    done = run_features(workers=2)
    assert done.returncode == 1
    assert done.stderr.startswith("error: cluster: the queue refused a job")
    assert done.stderr.endswith("job limit reached\n")
    assert done.stderr.count("\n") == 1
    assert Path("cancelled").read_text() == "17\n"
    assert not list(Path().glob("*out*"))


@pytest.mark.parametrize(
    ("kind", "script", "reason"),
    [("pbs", "echo 'unknown queue'; exit 2", "unknown queue"), ("sge", "echo 'not submitted'", "not submitted")],
)
def test_other_queues_refusals_are_reported(mock, kind, script, reason):
    mock("qsub", script)
    mock("qdel", "")
    with (
        pytest.raises(InputError, match=f"(?s)the queue refused a job.*{reason}"),
        batch_cluster(CLUSTER | {"kind": kind}),
    ):
        pass


def test_a_stage_runs_on_submitted_workers(mock, cli):
    mock("sbatch", 'cp "$1" job.sh\nbash job.sh > worker.log 2>&1 &\necho $!')
    mock("scancel", "")  # The worker ends with its scheduler.
    done = run_features(nanny=False, death_timeout=60, worker_extra_args=["--host", "127.0.0.1"])
    assert done.returncode == 0, done.stderr
    assert "tls://127.0.0.1" in Path("job.sh").read_text()
    cli("features", "data", "local")
    assert open_artifact(Path("out")).manifest["digest"] == open_artifact(Path("local")).manifest["digest"]
    assert not list(Path().rglob("*.pem"))


def listening():
    connections = psutil.Process().net_connections("tcp")
    return {connection.laddr for connection in connections if connection.status == psutil.CONN_LISTEN}


@pytest.mark.usefixtures("mock")
def test_the_scheduler_needs_our_private_credentials_and_serves_no_pages():
    before = listening()
    with batch_cluster(CLUSTER | {"workers": 0}) as cluster:
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
        assert not cluster.scheduler.http_application.wildcard_router.rules
        with pytest.raises(OSError, match=r"TLS|Timed out"):
            Client(cluster.scheduler_address, security=Security.temporary(), timeout=1, set_as_default=False)

        worker = shlex.split(cluster.job_script().strip().splitlines()[-1])
        assert "--no-dashboard" in worker
        assert worker[worker.index("--dashboard-address") + 1] == "127.0.0.1:0"
        key = Path(worker[worker.index("--tls-key") + 1])
        assert stat.S_IMODE(key.stat().st_mode) == 0o600
        assert stat.S_IMODE(key.parent.stat().st_mode) == 0o700
    assert not key.parent.exists()


@pytest.mark.usefixtures("mock")
def test_a_dashboard_address_of_null_opens_no_port_to_the_network():
    before = listening()
    with batch_cluster(CLUSTER | {"workers": 0, "scheduler_options": {"host": "127.0.0.1", "dashboard_address": None}}):
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}


@pytest.mark.usefixtures("mock")
def test_a_protocol_alone_does_not_turn_tls_off():
    with (
        pytest.raises(InputError, match="cannot be used"),
        batch_cluster(CLUSTER | {"workers": 0, "protocol": "tcp://"}),
    ):
        pass


@pytest.mark.usefixtures("mock")
def test_plain_connections_and_a_dashboard_can_be_asked_for():
    scheduler = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with batch_cluster(CLUSTER | {"workers": 0, "security": False, "scheduler_options": scheduler}) as cluster:
        assert cluster.scheduler_address.startswith("tcp://")
        assert cluster.scheduler.http_application.wildcard_router.rules


@pytest.mark.parametrize(
    ("kind", "directive"), [("slurm", "#SBATCH -p short"), ("sge", "#$ -q short"), ("pbs", "#PBS -q short")]
)
@pytest.mark.usefixtures("mock")
def test_yaml_describes_a_batch_cluster(kind, directive):
    keys = f"kind: {kind}, workers: 0, cores: 4, memory: 8GB, queue: short, scheduler-options: {{host: 127.0.0.1}}"
    Path("c.yaml").write_text(f"cluster: {{{keys}}}")
    with batch_cluster(read_settings([Path("c.yaml")], {}, "features", None)[1]) as cluster:
        assert directive in cluster.job_script()


@pytest.mark.usefixtures("mock")
def test_a_profile_can_have_its_own_cluster():
    Path("c.yaml").write_text("cluster: {workers: 1}\ncluster/large: {workers: 9}")
    assert [read_settings([Path("c.yaml")], {}, "features", name)[1]["workers"] for name in (None, "large")] == [1, 9]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"worker_extra_args": "--no-nanny"}, "worker-extra-args is not a list"),
        ({"shared_temp_directory": 5}, "No such file"),
        ({"shared_temp_directory": "~no-such-user/keys"}, "No such file"),
    ],
)
@pytest.mark.usefixtures("mock")
def test_bad_settings_get_one_line(cli, settings, message):
    Path("c.yaml").write_text(json.dumps({"cluster": CLUSTER | settings}))
    toy.write_rated(Path("data"), speakers=1, utterances=1)
    assert message in cli("features", "data", "out", "--config", "c.yaml", status=1).err


@pytest.mark.usefixtures("mock")
def test_the_key_is_kept_beside_an_output_whose_name_looks_like_a_variable():
    Path("$PATH").mkdir()
    with batch_cluster(CLUSTER | {"workers": 0}, Path("$PATH")):
        assert list(Path("$PATH").rglob("*.pem"))
