"""Run independent tasks in order-preserving parallel.

Results never depend on the number of workers: callers cut work into fixed pieces, and BLAS runs one thread in each.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from typing import Any, ClassVar, TypeVar

from threadpoolctl import ThreadpoolController

from asrkit.runtime.progress import track

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def one_blas_thread() -> Any:
    """A context manager that limits every BLAS to one thread."""
    # Only loaded libraries can be limited. scipy has a BLAS beside numpy's, which the block may be the first to use.
    import scipy.linalg  # noqa: F401

    return _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas")


@lru_cache(maxsize=1)
def _thread_pools(_imported_modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, too long for each chunk of live audio, so it is redone only after an import."""
    return ThreadpoolController()


@dataclass
class Executor:
    """Threads on this machine. They suit the work, because BLAS and our numba loops release the GIL."""

    jobs: int = 1
    shows_progress: bool = field(default=True, kw_only=True)
    shares_memory: ClassVar[bool] = True

    def map(
        self,
        task: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Sequence[Item],
        label: str = "",
        costs: Sequence[float] | None = None,
    ) -> Iterator[Result]:
        """Yield task(shared, item) for each item, in order. `label` and `costs` are as for `track`."""
        results = self._results(task, shared, items)
        return track(results, label, len(items), costs) if label and self.shows_progress else results

    @property
    def local(self) -> "Executor":
        """An executor whose tasks share this process's memory."""
        return Executor(self.jobs, shows_progress=self.shows_progress)

    def _results(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Result]:
        if self.jobs == 1 or len(items) == 1:
            yield from (task(shared, item) for item in items)
            return
        pool = ThreadPoolExecutor(self.jobs)
        try:
            for future in ahead((pool.submit(task, shared, item) for item in items), 4 * self.jobs):
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)


def ahead(futures: Iterator[Item], window: int) -> Iterator[Item]:
    """Yield futures in order, with few enough submitted that waiting results take little memory."""
    pending = deque(islice(futures, window))
    while pending:
        yield pending.popleft()
        pending.extend(islice(futures, 1))


def batches(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    """Cut `items` into consecutive runs of at most `size`."""
    return [items[start : start + size] for start in range(0, len(items), size)]
