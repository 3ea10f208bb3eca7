"""Many independent tasks on any executor."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from typing import Any

from bayes_engine.display import counting
from bayes_engine.errors import DataError


def run_each(
    function: Callable[..., Any], tasks: Mapping[Any, tuple], executor: Any, label: str, progress: bool
) -> Iterator[tuple[Any, Any]]:
    """Yield each task's key with its result, or with the exception that it raised, as the tasks finish.

    `executor` is None for this process, a `concurrent.futures` executor, or a Dask client.
    """
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, futures.Executor):
        raise DataError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    with counting(label, len(tasks), progress and len(tasks) > 1) as step:
        if executor is None:
            for key, arguments in tasks.items():
                yield key, _attempt(function, *arguments)
                step()
            return
        try:
            pending = {executor.submit(_attempt, function, *arguments): key for key, arguments in tasks.items()}
        except Exception as error:
            raise DataError(f"The executor takes no work ({error!r}). Start another, or leave it out.") from error
        try:
            for future in futures.as_completed(list(pending)):
                yield pending.pop(future), _outcome(future)
                step()
        finally:
            for future in pending:
                future.cancel()


def _outcome(future: futures.Future) -> Any:
    try:
        return future.result()
    except Exception as error:  # a task's own errors come back as values, so this one is the executor's
        return DataError(f"the executor lost this task ({type(error).__name__}); run it again.")


def _attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        return error
