"""Many independent tasks on any executor."""

from __future__ import annotations

import pickle
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeAlias, TypeVar, runtime_checkable

from bayes_engine.common.display import sentences
from bayes_engine.common.errors import DataError
from bayes_engine.common.progress import counting

KEPT_CALLS = 4  # a worker is not told when a call ends, so it keeps what the latest few have shared
_call: ContextVar[str | None] = ContextVar("call", default=None)
_shared: dict[str, dict] = {}
_lock = threading.Lock()


@runtime_checkable
class DaskClient(Protocol):
    """What is needed of a `distributed.Client`."""

    def get_executor(self, *, pure: bool) -> futures.Executor: ...


ExecutorLike: TypeAlias = futures.Executor | DaskClient | None
Key = TypeVar("Key")
Outcome = TypeVar("Outcome")


def shared_in_call() -> dict | None:
    """A store that the tasks of the running `run_each` share within this process; None outside one."""
    if (call := _call.get()) is None:
        return None
    with _lock:
        _shared[call] = store = _shared.pop(call, {})
        for old in list(_shared)[:-KEPT_CALLS]:
            del _shared[old]
    return store


@contextmanager
def one_call() -> Iterator[None]:
    """Let the work within share a store, as the tasks of a `run_each` do."""
    outer = _call.get()
    token = _call.set(call := outer or uuid.uuid4().hex)
    try:
        yield
    finally:
        _call.reset(token)
        if outer is None:
            _shared.pop(call, None)


def run_each(
    function: Callable[..., Outcome], tasks: Mapping[Key, tuple], executor: ExecutorLike, label: str, progress: bool
) -> Iterator[tuple[Key, Outcome | Exception]]:
    """Yield each task's key with its result, or with the exception that it raised, in the tasks' order.

    `executor` is None for this process, a `concurrent.futures` executor, or a Dask client.
    """
    if isinstance(executor, DaskClient):
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, futures.Executor):
        raise DataError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    outer = _call.get()
    call = outer or uuid.uuid4().hex
    jobs: dict[Key, tuple] = {key: (call, function, *arguments) for key, arguments in tasks.items()}
    results = ((key, _attempt(*job)) for key, job in jobs.items()) if executor is None else _spread(jobs, executor)
    try:
        with counting(label, len(tasks), progress and len(tasks) > 1) as step:
            for result in results:
                yield result
                step()
    finally:
        results.close()
        if outer is None:
            _shared.pop(call, None)


def run_all(
    function: Callable[..., Outcome], tasks: Mapping[Key, tuple], executor: ExecutorLike, label: str, progress: bool
) -> dict[Key, Outcome]:
    """As `run_each`, for work that needs every task. Return the results in the tasks' order, or raise an error."""
    results: dict[Key, Outcome] = {}
    for key, outcome in run_each(function, tasks, executor, label, progress):
        if isinstance(outcome, Exception):
            raise outcome
        results[key] = outcome
    return results


def _spread(jobs: Mapping[Key, tuple], executor: futures.Executor) -> Generator[tuple[Key, Any], None, None]:
    pending = {}
    try:
        for key, job in jobs.items():
            pending[key] = _submit(executor, job)
        for key in jobs:
            yield key, _outcome(pending[key])
            del pending[key]
    finally:
        for future in pending.values():
            future.cancel()


def _submit(executor: futures.Executor, job: tuple) -> futures.Future:
    try:
        return executor.submit(_attempt, *job)
    except Exception as error:
        raise DataError(f"The executor takes no work ({error!r}). Start another, or leave it out.") from error


def _outcome(future: futures.Future) -> Any:
    try:
        return future.result()
    except Exception as error:  # a task's own errors come back as values, so this one is the executor's
        failure = DataError(
            sentences(f"the executor lost this task ({type(error).__name__}: {error}).", _remedy(error))
        )
        failure.__cause__ = error
        return failure


def _remedy(error: Exception) -> str:
    # Python 3.13 reports a local function as "Can't get local object", with no word of pickling.
    if isinstance(error, pickle.PickleError) or any(
        words in str(error).lower() for words in ("pickle", "local object")
    ):
        return "A model of your own must be defined at the top level of a module that the workers can import."
    if isinstance(error, futures.BrokenExecutor):
        return (
            'A worker ended abruptly. In a script, put the work under `if __name__ == "__main__":`; otherwise check '
            "that the workers have enough memory."
        )
    return "Run it again." if isinstance(error, futures.CancelledError) else "Leave executor= out to run it here."


def _attempt(call: str, function: Callable[..., Outcome], *arguments: object) -> Outcome | Exception:
    token = _call.set(call)
    try:
        return function(*arguments)
    except Exception as error:
        return error
    finally:
        _call.reset(token)
