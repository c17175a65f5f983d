import io
import sys
import threading
import time

import pytest

from torch_ellipsoids import progress
from torch_ellipsoids.progress import showing_progress, stage


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def wait_for(self, text):
        deadline = time.monotonic() + 60
        while text not in self.getvalue():
            assert time.monotonic() < deadline, self.getvalue()
            time.sleep(0.001)

    def screen(self):
        """The line as it stands after every carriage return has been obeyed."""
        line = ""
        for part in self.getvalue().split("\r"):
            line = part + line[len(part) :]
        return line


@pytest.fixture(autouse=True)
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "BAR_DELAY", 0)
    monkeypatch.setattr(progress, "REDRAW", 0.001)


def test_the_innermost_stage_is_drawn_and_the_line_is_left_blank(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with stage("measuring"):
        terminal.wait_for("measuring 00:0")
        with stage("splitting particles", 8) as running:
            running.advance(2)
            terminal.wait_for("splitting particles  25%|")
    assert not terminal.screen().strip() and "\n" not in terminal.getvalue()


@pytest.mark.parametrize(
    ("stream", "outer", "inner", "shown"),
    [
        (io.StringIO, None, None, False),
        (io.StringIO, True, None, True),
        (Terminal, None, None, True),
        (Terminal, False, None, False),
        (Terminal, False, True, True),
    ],
)
def test_a_terminal_decides_unless_the_caller_does(monkeypatch, stream, outer, inner, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    before = set(threading.enumerate())
    with showing_progress(outer), showing_progress(inner), stage("work"):
        assert bool(set(threading.enumerate()) - before) == shown


def test_a_short_stage_shows_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(progress, "BAR_DELAY", 3600)
    with stage("work"):
        time.sleep(0.02)
    assert not terminal.getvalue()


def test_an_error_clears_the_line_and_a_closed_terminal_ends_no_job(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with pytest.raises(KeyError), stage("work"):
        terminal.wait_for("work")
        raise KeyError
    assert not terminal.screen().strip()
    with stage("more"):
        terminal.wait_for("more")
        terminal.close()
