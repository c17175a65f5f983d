"""Show on stderr which stage of a job is running, once that stage has lasted a moment.

One thread draws the line, so a stage that is a single long call still shows its time running.
"""

from __future__ import annotations

import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TextIO

# A stage shorter than this many seconds shows nothing.
BAR_DELAY = 1.0
# Seconds between two drawings of the line.
REDRAW = 0.2

_SHOW: ContextVar[bool | None] = ContextVar("show_progress", default=None)


@dataclass(eq=False)
class Stage:
    """A step of a job. Without a `total`, only its name and its time are shown."""

    name: str
    total: float | None = None
    done: float = 0
    remark: str = ""
    at_once: bool = False
    started: float = field(default_factory=time.perf_counter)

    def advance(self, steps: float = 1) -> None:
        self.done += steps

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def line(self, columns: int) -> str:
        from tqdm import tqdm  # Most jobs end before they draw anything.

        bar = " {percentage:3.0f}%|{bar:24}|" if self.total else ""
        return tqdm.format_meter(
            min(self.done, self.total or 0),
            self.total or None,
            self.seconds,
            ncols=columns,
            prefix=self.name,
            ascii=True,
            bar_format="{desc}" + bar + " {elapsed}{postfix}",
            postfix=self.remark,
        )


class _Line:
    """The stages that are running, outermost first, and the thread that draws the innermost."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._stages: list[Stage] = []
        self._lock = threading.Lock()
        self._width = 0
        self._finished = threading.Event()
        self._stream: TextIO = sys.stderr

    def open(self, stage: Stage) -> None:
        with self._lock:
            if not self._stages:
                self._stream, self._finished = sys.stderr, threading.Event()
                threading.Thread(target=self._draw, args=(self._finished,), daemon=True).start()
            self._stages.append(stage)
            if stage.at_once:
                self._write(stage.line(shutil.get_terminal_size().columns - 1))

    def close(self, stage: Stage) -> None:
        with self._lock:
            if stage in self._stages:  # A forked child starts with none.
                self._stages.remove(stage)
            if not self._stages:
                self._finished.set()
                self._write("")

    def _draw(self, finished: threading.Event) -> None:
        while not finished.wait(REDRAW):
            with self._lock:
                if lasting := [stage for stage in self._stages if stage.seconds >= BAR_DELAY]:
                    self._write(lasting[-1].line(shutil.get_terminal_size().columns - 1))

    def _write(self, text: str) -> None:
        if not text and not self._width:
            return
        try:
            self._stream.write(f"\r{text:<{self._width}}" + ("" if text else "\r"))
            self._stream.flush()
        except (OSError, ValueError):  # A closed terminal must not end the job.
            pass
        self._width = len(text)


_LINE = _Line()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LINE.reset)


@contextmanager
def showing_progress(show: bool | None) -> Iterator[None]:
    """Show or hide the stages inside this block. None leaves that to the blocks around it."""
    token = _SHOW.set(_SHOW.get() if show is None else show)
    try:
        yield
    finally:
        _SHOW.reset(token)


@contextmanager
def stage(name: str, total: float | None = None, at_once: bool = False) -> Iterator[Stage]:
    """Run a stage of `total` steps. By default it is shown only if stderr is a terminal.

    A native call that holds the interpreter's lock stops the drawing, so name it `at_once`.
    """
    running, show = Stage(name, total, at_once=at_once), _SHOW.get()
    if not sys.stderr or not (sys.stderr.isatty() if show is None else show):
        yield running
        return
    _LINE.open(running)
    try:
        yield running
    finally:
        _LINE.close(running)
