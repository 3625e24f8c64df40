"""BLAS limits, against stand-ins for the libraries of other machines."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from explorer import _blas
from explorer._blas import blas_threads, one_blas_thread


class Mkl:
    internal_api = "mkl"

    def __init__(self, state):
        self.state = state

    @property
    def num_threads(self):
        return getattr(self.state, "count", 8)

    def set_num_threads(self, count):
        self.state.count = count


@pytest.fixture
def libraries(monkeypatch):
    found = SimpleNamespace(lib_controllers=[])
    monkeypatch.setattr(_blas, "ThreadpoolController", lambda: SimpleNamespace(select=lambda **_: found))
    _blas._libraries.cache_clear()
    yield found.lib_controllers
    _blas._libraries.cache_clear()


@pytest.mark.parametrize("state", [SimpleNamespace, threading.local], ids=["process-wide", "for each thread"])
def test_the_first_to_enter_may_be_the_first_to_leave(libraries, state):
    libraries.append(mkl := Mkl(state()))
    with ThreadPoolExecutor(1) as other:
        with one_blas_thread:
            other.submit(one_blas_thread.__enter__).result()
            assert mkl.num_threads == 1
        assert other.submit(lambda: mkl.num_threads).result() == 1
        other.submit(one_blas_thread.__exit__).result()
        assert mkl.num_threads == other.submit(lambda: mkl.num_threads).result() == 8


@pytest.mark.parametrize("state", [SimpleNamespace, threading.local], ids=["process-wide", "for each thread"])
def test_limits_nest_and_never_raise_the_count(libraries, state):
    libraries.append(mkl := Mkl(state()))
    seen = []
    with blas_threads(64):
        seen.append(mkl.num_threads)
        with blas_threads(3):
            with one_blas_thread, blas_threads(5):
                seen.append(mkl.num_threads)
            seen.append(mkl.num_threads)
    assert [*seen, mkl.num_threads] == [8, 1, 3, 8]


def test_a_blas_that_cannot_be_seen(libraries):
    with one_blas_thread:
        assert _blas._libraries() == ([], [])
