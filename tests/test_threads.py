"""Memory decides the number of threads, and the number of threads decides no result."""

import threading

import pytest
from threadpoolctl import threadpool_info

from explorer import _machine
from explorer._machine import affordable_workers, parallel_map, workers_that_fit

pytestmark = pytest.mark.usefixtures("many_cores")


def test_threads_give_way_before_the_job_does(monkeypatch):
    monkeypatch.setattr(_machine, "free_memory", lambda: 2e9)
    assert [workers_that_fit(5e8, each, "", "") for each in (1e6, 1e8, 1.4e9)] == [64, 11, 1]
    assert workers_that_fit(0, 1e6, "", "", most=3) == 3
    assert affordable_workers(0, [1e8] * 50 + [1.25e9]) == 4
    with pytest.raises(ValueError, match=r"A job needs about 2\.1 GB .* Do less"):
        workers_that_fit(5e8, 1.6e9, "A job", "Do less.")


def test_one_worker_is_the_calling_thread():
    assert set(parallel_map(lambda _: threading.get_ident(), range(9), 1)) == {threading.get_ident()}


@pytest.mark.parametrize("items", [1, 4])
def test_blas_obeys_the_number_of_threads(monkeypatch, items):
    if not any(pool["user_api"] == "blas" for pool in threadpool_info()):
        pytest.skip("threadpoolctl cannot see this BLAS")
    monkeypatch.setenv("KUBO_EXPLORER_THREADS", "1")
    for pools in parallel_map(lambda _: threadpool_info(), range(items)):
        assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {1}
