"""Spreading work over threads, or over a Dask cluster."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from threading import current_thread, main_thread
from typing import Any, Self, TypeVar

from countfree_emulator.common.checks import whole_number
from countfree_emulator.common.errors import ToolError
from countfree_emulator.common.extras import require_extra

Outcome = TypeVar("Outcome")

_CONNECT_TIMEOUT_S = 10
_WORKER_TIMEOUT_S = 60
_LEAST_TILES = 4


class Workers:
    """Where work runs. It never changes a result. Use it in a `with` block to release it.

    Args:
        threads: local threads. Default: `NUMBA_NUM_THREADS` if set, else one for each core.
        scheduler: the address of a Dask scheduler, to work on its cluster instead.
    """

    def __init__(self, threads: int | None = None, scheduler: str | None = None) -> None:
        self._threads = whole_number("threads", _default_threads() if threads is None else threads, 1, 1024)
        self._scheduler = scheduler

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if "_client" in vars(self):
            vars(self).pop("_client").close()
        if "_pool" in vars(self):
            vars(self).pop("_pool").shutdown(wait=not any(exception), cancel_futures=True)

    def map(self, function: Callable[..., Outcome], tasks: Iterable[tuple[Any, ...]]) -> Iterator[Outcome]:
        """`function(*task)` for each task, in order, with only a few under way so that memory stays flat."""
        # The main thread never does the work itself: within compiled code it would be deaf to Ctrl-C.
        if self._scheduler is None and self._threads == 1 and current_thread() is not main_thread():
            yield from (function(*task) for task in tasks)
            return
        if self._scheduler is None:
            submit, ahead = self._pool.submit, 2 * self._threads
        else:
            submit, ahead = self._submit_to_cluster, 4 * max(sum(self._client.nthreads().values()), 1)
        pending: deque[Any] = deque()
        try:
            for task in tasks:
                pending.append(submit(function, *task))
                if len(pending) > ahead:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()

    @property
    def local(self) -> "Workers":
        """These workers if they are threads of this process, and such threads otherwise."""
        return self if self._scheduler is None else Workers(self._threads)

    @property
    def unthreaded(self) -> "Workers":
        """For plain Python, which threads only slow: the cluster if there is one, else this thread."""
        return Workers(1) if self._scheduler is None else self

    def _submit_to_cluster(self, function: Callable[..., Any], *task: Any) -> Any:
        return self._client.submit(function, *task, pure=False)

    @cached_property
    def _pool(self) -> Any:
        return ThreadPoolExecutor(self._threads, "countfree")

    @cached_property
    def _client(self) -> Any:
        require_extra("cluster", "distributed")
        from distributed import Client

        client = None
        try:
            client = Client(self._scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
        except (OSError, ValueError) as error:
            if client is not None:
                client.close()
            raise ToolError(
                f"cannot use the Dask scheduler at {self._scheduler} ({error}): start `dask scheduler` "
                "and at least one `dask worker`, and give the address that it prints"
            ) from error
        return client


def tiles_of(count: int, most: int, least: int = 16) -> list[slice]:
    """Pieces of work of at most `most` items. A few items are still split, so that every thread gets some."""
    size = min(max(-(-count // _LEAST_TILES), least), most)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def _default_threads() -> int:
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    if asked.isdecimal() and int(asked):
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
