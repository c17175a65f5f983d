import threading

import pytest
import torch

from torch_ellipsoids.functional import team


@pytest.fixture(params=["torch's threads", "a pool of our own"], autouse=True)
def two_threads(request, monkeypatch):
    if request.param == "a pool of our own":
        monkeypatch.setattr(team, "_openmp", lambda: None)
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(threads)


def test_every_part_runs_once_and_two_run_at_a_time():
    meeting, seen = threading.Barrier(2, timeout=60), []

    def part(index, parts, word):
        meeting.wait()
        seen.append((index, parts, word))

    team.run_parts(part, 6, "given")
    assert sorted(seen) == [(index, 6, "given") for index in range(6)]


def test_an_error_on_another_thread_reaches_the_caller():
    meeting, caller = threading.Barrier(2, timeout=60), threading.get_ident()

    def part(index, parts):
        meeting.wait()
        if threading.get_ident() != caller:
            raise KeyError("elsewhere")

    with pytest.raises(KeyError, match="elsewhere"):
        team.run_parts(part, 2)
    assert torch.ones(10**6).sum() == 10**6  # The threads still serve torch.
