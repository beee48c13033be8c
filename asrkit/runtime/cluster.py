"""The executor on dask.distributed. Workers must see the same file system as the stage that they serve."""

import io
import pickle
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from asrkit.runtime.arrays import Array
from asrkit.runtime.artifacts import code_digest
from asrkit.runtime.errors import InputError, import_extra
from asrkit.runtime.executor import Executor, ahead, one_blas_thread
from asrkit.runtime.progress import log

_TASKS_IN_FLIGHT = 512
_CONNECT_SECONDS = 15
_FIRST_CHECK_SECONDS = 60.0


@contextmanager
def dask_executor(jobs: int, scheduler: str | dict[str, Any], shared_folder: Path = Path()) -> Iterator[Executor]:
    """`scheduler` is an address, or the settings of a `batch_cluster`, which runs until the block ends."""
    distributed = import_extra("distributed", "cluster")
    from asrkit.runtime.batch import batch_cluster

    with nullcontext(scheduler) if isinstance(scheduler, str) else batch_cluster(scheduler, shared_folder) as target:
        try:
            client = distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"{target}: no Dask scheduler answers ({error}). Check the address.") from None
        try:
            yield _DaskExecutor(jobs, client)
        except distributed.KilledWorker:
            raise InputError(
                "one task killed several Dask workers. Give them more memory, or see their logs."
            ) from None
        except CancelledError:
            raise InputError("the Dask scheduler was lost. Start it again, and repeat the command.") from None
        finally:
            client.close()


@dataclass
class _DaskExecutor(Executor):
    """Sends tasks to a scheduler. Dask reruns those of a worker that dies."""

    client: Any = None
    shares_memory = False

    def _results(self, task: Callable, shared: Any, items: Sequence) -> Iterator:
        message = io.BytesIO()
        _ByPath(message).dump(shared)
        # A task's result, unlike scattered data, is rebuilt when the worker that held it is lost.
        context = self.client.submit(bytes, message.getvalue(), pure=False)
        token = uuid.uuid4().hex
        # Dask does not look for keys inside a partial, as it would inside an item.
        calls = (partial(_run, task, item, token, code_digest()) for item in items)
        futures = (self.client.submit(call, context, pure=False) for call in calls)
        yield from map(self._result, ahead(futures, _TASKS_IN_FLIGHT))

    def _result(self, future: Any) -> Any:
        """Dask would wait in silence when there are no workers, as in a long queue or when all jobs fail."""
        seconds = _FIRST_CHECK_SECONDS
        while not future.done():
            try:
                future.exception(timeout=seconds)
            except TimeoutError:
                if not self.client.nthreads():
                    log.warning("still waiting for a Dask worker. If its job has left the queue, see the job's log.")
                    seconds *= 2
        return future.result()


def _run(task: Callable, item: Any, token: str, code: str, message: bytes) -> Any:
    """One task, on a worker."""
    if code != code_digest():
        raise InputError("a Dask worker runs other code than this asrkit. Install the same there, and restart it.")
    with one_blas_thread():
        return task(_shared(token, message), item)


@lru_cache(maxsize=1)
def _shared(_token: str, message: bytes) -> Any:
    """The shared argument of the `map` that has this token."""
    return pickle.loads(message)  # noqa: S301  Dask's own wire format, from our own client; never stored


class _ByPath(pickle.Pickler):
    """Sends a memory-mapped array as its file name, for the worker to map."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.flags.c_contiguous and value.size:
            root: Any = value
            while isinstance(root.base, np.ndarray):
                root = root.base
            if isinstance(root, np.memmap) and root.filename:
                offset = root.offset + value.ctypes.data - root.ctypes.data
                return _map, (str(root.filename), value.dtype.str, offset, value.shape)
        return NotImplemented


def _map(path: str, dtype: str, offset: int, shape: tuple[int, ...]) -> Array:
    return np.asarray(np.memmap(path, dtype, "c", offset, shape))
