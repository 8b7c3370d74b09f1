import threading

import pytest

from jaxloss.runtime.threads import in_threads


def test_nested_calls_keep_their_order_and_do_not_wait_on_each_other():
    def row(i):
        return list(in_threads(lambda j: 10 * i + j, range(3), 2))

    assert list(in_threads(row, range(12), 2)) == [[10 * i + j for j in range(3)] for i in range(12)]


def test_threads_are_reused():
    threads = {thread for _ in range(10) for thread in in_threads(lambda _: threading.current_thread(), range(7), 7)}
    assert len(threads) <= 7


def test_a_failure_is_raised_and_later_calls_work():
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda i: 1 / i, range(20), 2))
    assert list(in_threads(abs, [-1, -2], 2)) == [1, 2]
