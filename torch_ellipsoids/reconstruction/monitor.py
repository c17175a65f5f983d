"""The clock, Ctrl-C, the progress bar and the history of one run."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from ..arrays import Array
from ..nn import Ellipsoids
from ..progress import Stage, showing_progress, stage
from .search.descent import Attempt

# The trace keeps a step when the time has grown by this factor, so it stays short.
TRACE_SPACING = 1.002


class Step(NamedTuple):
    """A moment of a run. `loss` is the search's own measure, of the best cell so far."""

    seconds: float
    stage: str
    loss: float


@dataclass(frozen=True)
class Progress:
    """What a `callback` sees after each step of descent. `loss` is that descent's lowest."""

    seconds: float
    stage: str
    loss: float
    _build: Callable[[], Ellipsoids] = field(repr=False)

    @property
    def ellipsoids(self) -> Ellipsoids:
        """A copy of the cell with that loss, which may still overlap."""
        return self._build()


class Monitor:
    """Searches ask `should_stop()` often, and then return the best that they have.

    Inside `with`, a first Ctrl-C only sets that flag and a second raises KeyboardInterrupt. The
    signal's handler is put back on leaving, and a handler of the user's own is left alone.
    """

    def __init__(
        self,
        time_limit: float | None = None,
        progress: bool | None = None,
        callback: Callable[[Progress], object] | None = None,
    ) -> None:
        self.trace: list[Step] = []
        self.build: Callable[[Array], Ellipsoids] | None = None  # The cell of a search's unknowns.
        self._callback = callback
        self.history: list[Step] = []
        self.stop: str | None = None
        self._limit = math.inf if time_limit is None else time_limit
        self._progress, self._shown, self._bar = progress, ExitStack(), Stage("")
        self._started, self._entered, self._handling = time.perf_counter(), False, False

    def __enter__(self) -> Monitor:
        self._handling = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._handling:
            signal.signal(signal.SIGINT, self._interrupt)
        self._entered = True
        self._shown.enter_context(showing_progress(self._progress))
        return self

    def __exit__(self, *_: object) -> None:
        if self._handling:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        self._shown.close()

    def _interrupt(self, *_: object) -> None:
        if self.stop == "interrupted":
            raise KeyboardInterrupt
        self.stop = "interrupted"

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def should_stop(self) -> bool:
        if self.stop is None and self.seconds > self._limit:
            self.stop = "time limit"
        return self.stop is not None

    def watch(self, best: Attempt) -> bool:
        """Note one step of a descent, and say whether to stop."""
        self.advance()
        step, build = Step(self.seconds, self._bar.name, best.loss), self.build
        if not self.trace or step.seconds > TRACE_SPACING * self.trace[-1].seconds:
            self.trace.append(step)
        if (
            self._callback
            and build
            and not self.stop
            and self._callback(Progress(*step, lambda: build(best.centers)))
        ):
            self.stop = "callback"
        return self.should_stop()

    @contextmanager
    def share(self, share: float) -> Iterator[None]:
        """Inside `with`, the time limit is this share of itself."""
        limit, self._limit = self._limit, share * self._limit
        try:
            yield
        finally:
            self._limit = limit
            self.stop = None if self.stop == "time limit" else self.stop

    def begin(self, name: str, total: int) -> None:
        """Start a stage of at most `total` steps."""
        if self._entered and not self._bar.name:
            self._bar = self._shown.enter_context(stage(name))
        self._bar.name, self._bar.done, self._bar.total = name, 0, max(total, 1)

    def advance(self, steps: int = 1) -> None:
        self._bar.advance(steps)

    def record(self, name: str, loss: float) -> None:
        self.history.append(Step(self.seconds, name, float(loss)))
        self._bar.remark = f"attempt {len(self.history) + 1}, best loss {loss:.3g}"
