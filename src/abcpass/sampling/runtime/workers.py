"""Where tasks run: here, on threads, in local processes, or on the user's executor or cluster."""

from __future__ import annotations

import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import Any

from abcpass.errors import AbcpassError, AbcpassWarning, BudgetError, InputError, SimulationError

#: `function(shared, task, cancelled)`, where `cancelled` is an event, or None in another process.
Task = Callable[[Any, Any, threading.Event | None], Any]

# Work done here before a Python simulator is moved to processes, which take a second to start.
_SECONDS_BEFORE_PROCESSES = 3.0
_TASKS_IN_FLIGHT = 256
# Dask warns of a task above 10 MB.
_BYTES_WITH_EACH_TASK, _BYTES_A_PIECE = 2**18, 2**23
_NO_TASK = object()
# Beyond the budget on time.
_SECONDS_TO_LOAD, _SECONDS_TO_RETURN = 5.0, 300.0


class Workers:
    """Runs tasks and yields their results in order. Use as a context manager.

    `executor` is a `concurrent.futures` executor, a Dask client, or a Dask scheduler's address.
    Without one, `threads` workers share this process if `nogil`, and get their own otherwise.
    """

    def __init__(
        self,
        threads: int = 1,
        executor: Any = None,
        *,
        nogil: bool = False,
        max_time: float | None = None,
        cancelled: threading.Event | None = None,
    ):
        self.threads, self._executor, self._nogil = threads, executor, nogil
        self._remote = executor is not None and not isinstance(executor, ThreadPoolExecutor)
        self._is_own = executor is None
        self._cancelled = cancelled or threading.Event()
        self._owned = ExitStack()
        self._seconds_here = 0.0
        self._client: Any = None
        self._sent: tuple[Any, list[Any]] | None = None
        self._deadline = max_time and time.monotonic() + max_time

    def __enter__(self) -> Workers:
        if isinstance(self._executor, str):
            self._executor = self._owned.enter_context(connected(self._executor))
        if hasattr(self._executor, "get_executor"):
            if not self._executor.nthreads():
                warnings.warn("the scheduler has no workers yet; waiting", AbcpassWarning, 3)
            self._client, self._executor = self._executor, self._executor.get_executor(pure=False)
        elif self._executor is None and self._nogil and self.threads > 1:
            self._executor = ThreadPoolExecutor(self.threads)
            self._owned.callback(self._executor.shutdown, cancel_futures=True)
        elif self._executor is not None and not hasattr(self._executor, "submit"):
            raise InputError(
                "the executor is a concurrent.futures executor, a Dask client or the address of "
                f"a Dask scheduler, not a {type(self._executor).__name__}"
            )
        return self

    def __exit__(self, *_: object) -> None:
        self._cancelled.set()
        self._sent = None
        self._owned.close()

    @property
    def is_local(self) -> bool:
        return not self._remote

    def check_sendable(self, model: Any) -> None:
        """Refuse, before the run, a model that the workers could not get or could not load."""
        if self._remote:
            try:
                self._wait(self._executor.submit(_load, *self._payload(model)), _SECONDS_TO_LOAD)
            except AbcpassError:
                raise
            except Exception as error:
                raise InputError(
                    f"the model cannot be sent to the workers ({type(error).__name__}: {error}). "
                    "It must not hold open files, locks or connections, and every module that it "
                    "uses must be installed where the workers run"
                ) from error

    def map(self, function: Task, shared: Any, tasks: Iterable[Any]) -> Iterator[Any]:
        """Tasks are taken as workers come free, so they may be many and made on demand."""
        tasks = iter(tasks)
        while self._executor is None and (task := next(tasks, _NO_TASK)) is not _NO_TASK:
            began = time.perf_counter()
            result = function(shared, task, self._cancelled)
            self._seconds_here += time.perf_counter() - began
            yield result
            if self._seconds_here > _SECONDS_BEFORE_PROCESSES:
                self.use_processes(shared)
        flying: deque[Any] = deque()
        try:
            for task in tasks:
                if self._remote:
                    work = _dump((function, task))
                    flying.append(self._executor.submit(_call, work, *self._payload(shared)))
                else:
                    flying.append(self._executor.submit(function, shared, task, self._cancelled))
                if len(flying) >= (_TASKS_IN_FLIGHT if self._remote else 4 * self.threads):
                    yield self._wait(flying.popleft(), _SECONDS_TO_RETURN)
            while flying:
                yield self._wait(flying.popleft(), _SECONDS_TO_RETURN)
        finally:
            for future in flying:
                future.cancel()

    def _payload(self, shared: Any) -> list[Any]:
        """The pieces of what all tasks share. A large one goes to Dask once, as futures.

        They are results of tasks and not scattered data, so they outlast the loss of a worker.
        """
        if self._sent is None or self._sent[0] is not shared:
            data, size = _dump(shared), _BYTES_A_PIECE
            pieces: list[Any] = [data]
            if self._client is not None and len(data) > _BYTES_WITH_EACH_TASK:
                pieces = [data[first : first + size] for first in range(0, len(data), size)]
                pieces = [self._client.submit(bytes, piece, pure=False) for piece in pieces]
            self._sent = shared, pieces
        return self._sent[1]

    def _wait(self, future: Any, grace: float) -> Any:
        """Tasks mind the budget on time themselves. This is for workers that never start one."""
        if self._deadline and self._remote and not self._is_own:
            wait([future], max(self._deadline - time.monotonic(), 0) + grace)
            if not future.done():
                raise BudgetError("the budget on time ended while waiting for the workers")
        try:
            return future.result()
        except CancelledError as error:
            raise SimulationError("the workers or their scheduler were lost") from error
        except Exception as error:
            if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
                raise SimulationError(f"a worker process died: {error}") from error
            raise

    def use_processes(self, shared: Any) -> None:
        """Results are the same wherever they are computed, so the clock may decide this."""
        if self.threads == 1 or self._executor is not None or self._seconds_here < 0:
            return
        self._seconds_here = -float("inf")
        from loky import ProcessPoolExecutor

        single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        pool = ProcessPoolExecutor(self.threads, env=single)
        self._owned.callback(pool.shutdown, kill_workers=True)
        self._executor, self._remote = pool, True
        try:
            self.check_sendable(shared)
        except InputError as error:
            self._executor, self._remote = None, False
            warnings.warn(f"going on with one core: {error}", AbcpassWarning, stacklevel=2)


def connected(address: str | None) -> AbstractContextManager[Any]:
    """A client of the Dask scheduler at this address, or None without one."""
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install abcpass with its extra [dask]") from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    return client


# Pickles only travel to the user's own workers; nothing stored on disk is one.
def _dump(value: Any) -> bytes:
    import cloudpickle

    return cloudpickle.dumps(value)


def _load(*payload: bytes) -> None:
    import pickle

    pickle.loads(b"".join(payload))


def _call(work: bytes, *payload: bytes) -> Any:
    import pickle

    function, task = pickle.loads(work)
    return function(pickle.loads(b"".join(payload)), task, None)
