"""The executor on dask.distributed. Workers must see the same file system as the stage that they serve."""

import io
import pickle
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from typing import Any

import numpy as np

from asrkit.runtime.arrays import Array
from asrkit.runtime.artifacts import code_digest
from asrkit.runtime.errors import InputError, import_extra
from asrkit.runtime.executor import Executor, Item, Result, Shared, ahead, one_blas_thread
from asrkit.runtime.progress import log

_TASKS_IN_FLIGHT = 512
_CONNECT_SECONDS = 15
_FIRST_CHECK_SECONDS = 60.0
_received: dict[str, Any] = {}  # On a worker, the shared argument of the latest `map`, under its token


class DaskExecutor(Executor):
    """Sends tasks to a scheduler. Dask reruns those of a worker that dies."""

    shares_memory = False

    def __init__(self, jobs: int, scheduler: str | AbstractContextManager) -> None:
        """`scheduler` is an address, or a `batch_cluster`, which runs until the executor is closed."""
        super().__init__(jobs)
        distributed = import_extra("distributed", "cluster")
        with ExitStack() as stack:
            target = scheduler if isinstance(scheduler, str) else stack.enter_context(scheduler)
            try:
                self._client = distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"{target}: no Dask scheduler answers ({error}). Check the address.") from None
            stack.callback(self._client.close)
            self._opened = stack.pop_all()

    def close(self) -> None:
        self._opened.close()

    def _results(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Result]:
        message = io.BytesIO()
        _ByPath(message).dump(shared)
        # A task's result, unlike scattered data, is rebuilt when the worker that held it is lost.
        context = self._client.submit(bytes, message.getvalue(), pure=False)
        token = uuid.uuid4().hex
        # Dask does not look for keys inside a partial, as it would inside an item.
        calls = (partial(_run, task, item, token, code_digest()) for item in items)
        futures = (self._client.submit(call, context, pure=False) for call in calls)
        yield from map(_result, ahead(futures, _TASKS_IN_FLIGHT))


def _result(future: Any) -> Any:
    """Dask would wait in silence when there are no workers, as in a long queue or when all jobs fail."""
    from distributed import KilledWorker

    seconds = _FIRST_CHECK_SECONDS
    try:
        while not future.done():
            try:
                future.exception(timeout=seconds)
            except TimeoutError:
                if not future.client.nthreads():
                    log.warning("still waiting for a Dask worker. If its job has left the queue, see the job's log.")
                    seconds *= 2
        return future.result()
    except KilledWorker:
        raise InputError("one task killed several Dask workers. Give them more memory, or see their logs.") from None
    except CancelledError:
        raise InputError("the Dask scheduler was lost. Start it again, and repeat the command.") from None


def _run(task: Callable, item: Any, token: str, code: str, message: bytes) -> Any:
    """One task, on a worker."""
    if code != code_digest():
        raise InputError("a Dask worker runs other code than this asrkit. Install the same there, and restart it.")
    shared = _received.get(token)
    if shared is None:
        one_blas_thread()
        shared = pickle.loads(message)  # noqa: S301  Dask's own wire format, from our own client; never stored
        _received.clear()
        _received[token] = shared
    return task(shared, item)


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
