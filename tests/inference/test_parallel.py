"""Tasks that are cancelled end the wait for them."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import bayes_engine as be
from bayes_engine.inference.parallel import run_each


def outcomes(executor, stop):
    """What `run_each` gives, or raises, when `stop` is called during its first task."""
    found = []

    def wait():
        try:
            found.extend(
                result for _, result in run_each(time.sleep, dict.fromkeys(range(30), (1,)), executor, "", False)
            )
        except be.DataError as error:
            found.append(error)

    waiting = threading.Thread(target=wait, daemon=True)
    waiting.start()
    time.sleep(0.7)
    stop()
    waiting.join(20)
    assert not waiting.is_alive()
    return found


def test_a_pool_that_is_shut_down():
    pool = ThreadPoolExecutor(1)
    found = outcomes(pool, lambda: pool.shutdown(cancel_futures=True))
    assert sum(isinstance(result, be.DataError) for result in found) > 20


@pytest.mark.parametrize("how", ["cancel", "close"])
def test_dask_tasks_that_are_cancelled_or_lose_their_client(how):
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        executor = client.get_executor(pure=False)
        found = outcomes(executor, client.close if how == "close" else lambda: client.cancel(list(executor._futures)))
    assert any(isinstance(result, be.DataError) for result in found)


def test_an_executors_own_error_is_passed_on_with_its_remedy():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        ((_, unpicklable),) = run_each(lambda: 0, {0: ()}, pool, "", False)
        ((_, died),) = run_each(os._exit, {0: (1,)}, pool, "", False)
    assert "<lambda>" in str(unpicklable) and "top level of a module" in str(unpicklable)
    assert "__main__" in str(died) and "again" not in str(died) and isinstance(died.__cause__, BrokenExecutor)
