"""A Dask cluster of our own, whose workers are jobs on a SLURM, SGE or PBS queue."""

import queue
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os.path import expanduser, expandvars
from pathlib import Path
from typing import Any

import dask.config
from distributed import Security, Status

from asrkit.runtime.errors import InputError, import_extra
from asrkit.runtime.progress import log

_CLUSTERS = {"slurm": "SLURMCluster", "sge": "SGECluster", "pbs": "PBSCluster"}
_LOOPBACK = "127.0.0.1:0"  # Dask's scheduler and workers always open an HTTP port, even with no dashboard on it.


@contextmanager
def batch_cluster(settings: dict[str, Any], shared_folder: Path = Path()) -> Iterator[Any]:
    """Start a scheduler and submit its workers; cancel them at the end.

    Keys of `settings` besides `kind` and `workers` go to dask-jobqueue. Workers must be able to read `shared_folder`.
    """
    arguments = dict(settings)
    kind = str(arguments.pop("kind", "")).lower()
    workers = arguments.pop("workers", 1)
    if kind not in _CLUSTERS:
        raise InputError(f'cluster: kind is "{kind}". Choose from: {", ".join(_CLUSTERS)}.')
    if not isinstance(workers, int):
        raise InputError(f'cluster: workers is "{workers}". Give a whole number.')
    if not isinstance(settings.get("worker_extra_args") or [], list):
        raise InputError("cluster: worker-extra-args is not a list. Write it in square brackets.")
    cluster_class = getattr(import_extra("dask_jobqueue", "cluster"), _CLUSTERS[kind])

    def setting(key: str, default: Any) -> Any:
        """dask-jobqueue reads its own configuration files only for what it is not given."""
        section = settings.get("config_name", kind)
        return settings.get(key) or dask.config.get(f"jobqueue.{section}.{key}", None) or default

    with ExitStack() as stack:
        chosen = expanduser(expandvars(str(setting("shared_temp_directory", ""))))  # noqa: PTH111  Path's may raise.
        parent = Path(chosen or shared_folder).absolute()
        pem = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".tls-", dir=parent)), "key.pem")
        refusals: queue.Queue[str] = queue.Queue()
        arguments["job_cls"] = _job_class(cluster_class.job_cls, pem, refusals)
        arguments["security"] = None if settings.get("security") is False else _credentials(pem)
        if not arguments["security"]:
            log.warning("the cluster does not use TLS, so anyone who can reach it can run code as you")
        try:
            scheduler = dict(setting("scheduler_options", {}))
            if not scheduler.setdefault("dashboard", bool(scheduler.get("dashboard_address"))):
                # Other users of a login node can reach its loopback interface, so the port serves nothing.
                stack.enter_context(dask.config.set({"distributed.scheduler.http.routes": []}))
            scheduler["dashboard_address"] = scheduler.get("dashboard_address") or _LOOPBACK
            arguments["scheduler_options"] = scheduler
            closed = ["--no-dashboard", "--dashboard-address", _LOOPBACK]
            arguments["worker_extra_args"] = closed + setting("worker_extra_args", [])  # Later flags win.
            cluster = stack.enter_context(cluster_class(n_workers=0, **arguments))
            cluster.scale(workers)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"cluster: the settings cannot be used: {error}") from None
        answers = [refusals.get() for _ in range(len(cluster.worker_spec))]
        if reason := next(filter(None, answers), None):
            raise InputError(f"cluster: the queue refused a job, so correct that section. {reason}")
        log.info("jobs submitted: %d; waiting for the queue to start them", len(answers))
        yield cluster


def _credentials(pem: Path) -> Security:
    """A new key and certificate for both ends of every connection, in a file that only this user can read."""
    import_extra("cryptography", "cluster")
    in_memory = Security.temporary()
    pem.touch(mode=0o600)
    pem.write_text(in_memory.tls_worker_key + in_memory.tls_worker_cert)
    files = {f"tls_{role}_{part}": str(pem) for role in ("client", "scheduler", "worker") for part in ("cert", "key")}
    return Security(require_encryption=True, tls_ca_file=str(pem), **files)


def _job_class(base: Any, pem: Path, refusals: queue.Queue[str]) -> type:
    """A kind of job that answers each submission in `refusals`: with the reason, or with "" if it was accepted.

    dask-jobqueue submits in the background, where a failure is only logged and the client would wait for ever.
    """

    class Job(base):
        def job_script(self) -> str:
            return super().job_script().replace(str(pem), shlex.quote(str(pem)))  # dask-jobqueue quotes nothing.

        async def start(self) -> None:
            try:
                await super().start()
            except Exception as error:
                self.status = Status.running  # Or the cluster could not be closed in good order.
                refusals.put(str(error).strip() or repr(error))
            else:
                refusals.put("")

    return Job
