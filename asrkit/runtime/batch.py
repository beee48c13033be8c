"""A Dask cluster of our own, whose workers are jobs on a SLURM, SGE or PBS queue."""

import queue
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os.path import expandvars
from pathlib import Path
from typing import Any

from asrkit.runtime.errors import InputError, import_extra
from asrkit.runtime.progress import log

_CLUSTERS = {"slurm": "SLURMCluster", "sge": "SGECluster", "pbs": "PBSCluster"}
# Dask's scheduler and workers always open an HTTP port, even with no dashboard on it.
_LOOPBACK = "127.0.0.1:0"


@contextmanager
def batch_cluster(settings: dict[str, Any], shared_folder: Path = Path()) -> Iterator[Any]:
    """Start a scheduler and submit its workers; cancel them at the end.

    Keys of `settings` besides `kind` and `workers` go to dask-jobqueue. Workers must be able to read `shared_folder`.
    """
    arguments = dict(settings)
    kind = str(arguments.pop("kind", "")).lower()
    if kind not in _CLUSTERS:
        raise InputError(f'cluster: kind is "{kind}". Choose from: {", ".join(_CLUSTERS)}.')
    workers = arguments.pop("workers", 1)
    if not isinstance(workers, int):
        raise InputError(f'cluster: workers is "{workers}". Give a whole number.')
    cluster_class = getattr(import_extra("dask_jobqueue", "cluster"), _CLUSTERS[kind])
    refusals: queue.Queue[str] = queue.Queue()
    arguments["job_cls"] = _reporting_job(cluster_class.job_cls, refusals)

    with ExitStack() as stack:
        try:
            _add_site_defaults(arguments, kind)
            protocol = arguments.get("protocol") or arguments["scheduler_options"].get("protocol") or "tls"
            if arguments.get("security") is not False and str(protocol).startswith("tls"):
                chosen = arguments["shared_temp_directory"]
                parent = Path(expandvars(chosen)).expanduser() if chosen else shared_folder
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=".tls-", dir=parent.absolute()))
                arguments["security"] = _credentials(Path(folder))
            else:
                arguments["security"] = None
                log.warning("the cluster does not use TLS, so anyone who can reach it can run code as you")
            cluster = stack.enter_context(_start_scheduler(cluster_class, arguments))
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"cluster: the settings cannot be used: {_one_line(error)}") from None
        cluster.scale(workers)
        answers = [refusals.get() for _ in range(len(cluster.worker_spec))]
        if reason := next(filter(None, answers), None):
            raise InputError(f"cluster: {reason.rstrip('.')}. Correct the `cluster` section of the configuration.")
        log.info("jobs submitted: %d; waiting for the queue to start them", len(answers))
        yield cluster


def _add_site_defaults(arguments: dict[str, Any], kind: str) -> None:
    """dask-jobqueue reads its own configuration files only for what it is not given, and we give it these."""
    import dask.config

    section = arguments.get("config_name") or kind
    for key, empty in {"scheduler_options": {}, "worker_extra_args": [], "shared_temp_directory": ""}.items():
        arguments[key] = arguments.get(key) or dask.config.get(f"jobqueue.{section}.{key}", None) or empty
    if not isinstance(arguments["worker_extra_args"], list):
        raise ValueError("worker-extra-args is not a list. Write it in square brackets.")
    arguments["scheduler_options"] = dict(arguments["scheduler_options"])


def _credentials(folder: Path) -> Any:
    """A new key and certificate for both ends of every connection, in files that only this user can read."""
    import_extra("cryptography", "cluster")
    from distributed import Security

    in_memory = Security.temporary()
    files = {"tls_ca_file": str(folder / "cert.pem")}
    for name in ("cert", "key"):
        path = folder / f"{name}.pem"
        path.touch(mode=0o600)
        path.write_text(getattr(in_memory, f"tls_worker_{name}"))
        files |= {f"tls_{role}_{name}": str(path) for role in ("client", "scheduler", "worker")}
    return Security(require_encryption=True, **files)


def _start_scheduler(cluster_class: type, arguments: dict[str, Any]) -> Any:
    """A cluster with no workers yet. Its HTTP ports stay on the loopback interface unless the settings move them."""
    import dask.config

    scheduler = arguments["scheduler_options"]
    wants_dashboard = bool(scheduler.get("dashboard", scheduler.get("dashboard_address")))
    scheduler["dashboard"] = wants_dashboard
    scheduler["dashboard_address"] = scheduler.get("dashboard_address") or _LOOPBACK
    # The user's own flags come later, and so win.
    worker_flags = ["--no-dashboard", "--dashboard-address", _LOOPBACK]
    arguments["worker_extra_args"] = worker_flags + arguments["worker_extra_args"]
    if wants_dashboard:
        cluster = cluster_class(n_workers=0, **arguments)
        log.info("the dashboard is on port %d", cluster.scheduler.http_server.port)
        return cluster
    # Other users of a login node can reach its loopback interface, so the port serves nothing.
    with dask.config.set({"distributed.scheduler.http.routes": []}):
        return cluster_class(n_workers=0, **arguments)


def _reporting_job(job_class: Any, refusals: "queue.Queue[str]") -> type:
    """A kind of job that answers each submission in `refusals`: with the reason, or with "" if it was accepted.

    dask-jobqueue submits in the background, where a failure is only logged and the client would wait for ever.
    """
    from distributed import Security
    from distributed.core import Status

    class ReportingJob(job_class):
        def __init__(self, *arguments: Any, security: Any = None, **settings: Any) -> None:
            if security:  # These paths go into a shell script as they are.
                names = ("tls_ca_file", "tls_worker_cert", "tls_worker_key")
                security = Security(**{name: shlex.quote(getattr(security, name)) for name in names})
            super().__init__(*arguments, security=security, **settings)

        async def start(self) -> None:
            try:
                await super().start()
            except Exception as error:
                self.status = Status.running  # Or the cluster could not be closed in good order.
                refusals.put(f"{self.submit_command} did not take the job: {_refusal_reason(error)}")
            else:
                refusals.put("")

    return ReportingJob


def _refusal_reason(error: Exception) -> str:
    """What the submitting command printed, out of dask-jobqueue's longer account."""
    _, found, printed = str(error).partition("stdout:\n")
    if found:
        return _one_line(printed.replace("stderr:\n", "")) or "it gave no reason"
    if isinstance(error, FileNotFoundError):
        return "there is no such command on PATH"
    return _one_line(error)


def _one_line(text: object) -> str:
    return " ".join(str(text).split())
