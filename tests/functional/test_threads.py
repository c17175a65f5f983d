import threading

import pytest
import torch

from torch_ellipsoids.functional.threads import in_threads, one_thread
from torch_ellipsoids.messages import option, telling_flags


@pytest.fixture(autouse=True)
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def test_pieces_run_at_once_and_come_back_in_order():
    both = threading.Barrier(2, timeout=60)

    def square(number):
        both.wait()
        return number**2

    assert in_threads(square, range(6)) == [0, 1, 4, 9, 16, 25]


def test_a_piece_starts_no_further_threads_and_speaks_to_the_same_audience():
    def piece(_):
        inner = set(in_threads(lambda _: threading.get_ident(), range(4)))
        return inner == {threading.get_ident()}, option("min_gap")

    with telling_flags():
        assert in_threads(piece, range(2)) == [(True, "--min-gap")] * 2


def test_an_error_reaches_the_caller_and_no_thread_is_left():
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda number: 1 / number, range(-2, 50))
    assert set(threading.enumerate()) <= before


def test_a_small_job_gets_one_thread_and_gives_the_others_back():
    with one_thread(small=False):
        assert torch.get_num_threads() == 2
    with pytest.raises(KeyError), one_thread(small=True):
        assert torch.get_num_threads() == 1
        raise KeyError
    assert torch.get_num_threads() == 2
