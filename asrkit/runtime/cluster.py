"""The executor on dask.distributed. Workers must see the same file system as the stage that they serve."""

import io
import pickle
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from asrkit.runtime.arrays import Array
from asrkit.runtime.code import code_digest
from asrkit.runtime.errors import InputError, import_extra
from asrkit.runtime.executor import Executor, Item, Result, Shared, in_order, one_blas_thread
from asrkit.runtime.progress import log

_TASKS_IN_FLIGHT = 512
_CONNECT_SECONDS = 15
_FIRST_CHECK_SECONDS = 60.0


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

        def submit(item: Item) -> _Pending:
            return _Pending(self._client.submit(_Call(task, token, item), context, pure=False))

        yield from in_order(submit, items, _TASKS_IN_FLIGHT)


@dataclass
class _Pending:
    """A task's future. Dask waits in silence when there are no workers, as in a long queue or when all jobs fail."""

    future: Any

    def result(self) -> Any:
        from distributed import KilledWorker

        try:
            self._wait()
            return self.future.result()
        except KilledWorker:
            raise InputError(
                "one task killed several Dask workers. Give them more memory, or see their logs."
            ) from None
        except CancelledError:
            raise InputError("the Dask scheduler was lost. Start it again, and repeat the command.") from None

    def _wait(self) -> None:
        seconds = _FIRST_CHECK_SECONDS
        while not self.future.done():
            try:
                self.future.exception(timeout=seconds)
            except TimeoutError:
                if not self.future.client.nthreads():
                    log.warning("still waiting for a Dask worker. If its job has left the queue, see the job's log.")
                    seconds *= 2


# On a worker, the shared argument of the latest `map`, under its token.
_received: dict[str, Any] = {}


class _Call:
    """One task, opaque to Dask so that it does not look for keys inside the item."""

    def __init__(self, task: Callable, token: str, item: Any) -> None:
        self.task = task
        self.token = token
        self.item = item
        self.code = code_digest()

    def __call__(self, message: bytes) -> Any:
        if self.code != code_digest():
            raise InputError("a Dask worker runs other code than this asrkit. Install the same there, and restart it.")
        shared = _received.get(self.token)
        if shared is None:
            one_blas_thread()
            shared = pickle.loads(message)  # noqa: S301  Dask's own wire format, from our own client; never stored
            _received.clear()
            _received[self.token] = shared
        return self.task(shared, self.item)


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
