"""Run realizations in local processes, or on a Dask cluster. Workers write nothing themselves."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import as_completed
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import loky
import torch

from ..arrays import Array
from ..characterization import Target, characterize
from ..errors import InputError, MeshError, NoValidCellError
from ..extras import require
from ..io import load
from ..io.results import result_files
from ..messages import for_this_audience, option
from ..progress import showing_progress
from ..reconstruction import Settings
from ..reconstruction.monitor import Monitor
from ..reconstruction.pipeline import run

# The files of a cell, or why there is none.
Realized = dict[str, bytes] | Exception

# A pool that loses a worker is started again, until this many in a row have finished nothing.
BARREN_POOLS = 3
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
CONNECT_SECONDS = 20

_target: list[Target] = []  # A local worker reads it once, on starting.


def realize(target: Target, settings: Settings, known: Sequence[Array] = ()) -> Realized:
    """On one thread, since a cell depends on their number and must not depend on the worker.

    Its monitor leaves Ctrl-C alone, which would otherwise pass off a half-made cell as done.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        # The ensemble shows one bar for all its workers.
        with torch.inference_mode(False), torch.no_grad(), showing_progress(False):
            return result_files(run(target, settings, Monitor(settings.time_limit), known=known))
    except (InputError, MeshError, NoValidCellError) as error:
        return error
    finally:
        torch.set_num_threads(threads)


def _follow_parent(lifeline: Connection) -> None:
    """End this process when the pipe's other end closes, as it does however the parent dies.

    `os.getppid` cannot tell on Windows, where it keeps returning the dead parent's number.
    """
    with contextlib.suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)


def _start_worker(target: Path, lifeline: Connection) -> None:
    """It gets a path, for a large argument makes each worker wait for the last one's imports."""
    _target.append(characterize(load(target)))
    # Ctrl-C is for the parent, which ends its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow_parent, args=(lifeline,), daemon=True).start()


def _realize_locally(settings: Settings) -> Realized:
    return realize(_target[0], settings)


def run_locally(
    target: Path, wanted: dict[int, Settings], jobs: int
) -> Generator[tuple[int, Realized], None, None]:
    """Each realization of a saved target as it finishes. One whose worker dies is made again."""
    waiting, barren = dict(wanted), 0
    while waiting:
        lifeline, held = multiprocessing.Pipe(duplex=False)
        start = {"initializer": _start_worker, "initargs": (target, lifeline)}
        pool = loky.ProcessPoolExecutor(min(jobs, len(waiting)), env=ONE_THREAD, **start)
        barren = barren + 1
        try:
            futures = {
                pool.submit(for_this_audience(_realize_locally), each): index
                for index, each in waiting.items()
            }
            for future in as_completed(futures):
                if not isinstance(future.exception(), loky.BrokenProcessPool):
                    index, realized, barren = futures.pop(future), future.result(), 0
                    del waiting[index]
                    yield index, realized
        except loky.BrokenProcessPool:
            pass
        finally:
            pool.shutdown(kill_workers=True)
            lifeline.close()
            held.close()
        if barren == BARREN_POOLS:
            raise NoValidCellError(
                "the workers keep dying, perhaps for lack of memory. "
                f"Lower {option('jobs')} and run again."
            )


def _collected(future: Any) -> Realized:
    if future.status == "finished":
        return future.result()
    cause = "it was cancelled" if future.cancelled() else repr(future.exception())
    return NoValidCellError(f"the cluster lost it ({cause})")


def run_on_dask(
    target: Target, wanted: dict[int, Settings], scheduler: Any
) -> Generator[tuple[int, Realized], None, None]:
    """Each realization as it finishes. `scheduler` is an address, a cluster or a `Client`."""
    distributed = require("distributed", "dask", option("scheduler"))
    own = not isinstance(scheduler, distributed.Client)
    try:
        client = (
            distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
            if own
            else scheduler
        )
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler {scheduler}: {error}") from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task, unlike scattered data, the target survives the loss of any worker.
            shared = client.submit(lambda: target, pure=False)
        futures = {
            client.submit(for_this_audience(realize), shared, each, pure=False): index
            for index, each in wanted.items()
        }
        for future in distributed.as_completed(list(futures), loop=client.loop):
            yield futures.pop(future), _collected(future)
            future.release()
    finally:
        if own:
            client.close()
