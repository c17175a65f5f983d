"""`ensemble`: make the realizations that a folder still lacks."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import loky
import numpy as np

from ..characterization import characterize
from ..characterization.describe import Source
from ..errors import InputError
from ..reconstruction import Settings
from ..reconstruction.monitor import progress_bar
from ..reconstruction.selection import choose_particles
from .folder import TARGET, claim, finished, store, tabulate
from .workers import run_locally, run_on_dask


def derived_seed(seed: int, index: int) -> int:
    """Independent for every pair, and small enough to survive a spreadsheet."""
    return int(np.random.SeedSequence([seed, index]).generate_state(1, np.uint64)[0]) % 10**14


def ensemble(
    target: Source,
    folder: str | PathLike[str],
    realizations: int,
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Reconstruct `realizations` cells into `folder`, and return the rows of its table.

    Each cell has a seed derived from `seed`, and its own numbered folder. Running again makes only
    those that are missing, and refuses a folder of another target or other settings.

    Args:
        jobs: the number of local processes. Default: one for each core.
        scheduler: a Dask scheduler's address, a cluster or a client, instead of local processes.
        progress: show a bar on stderr; by default only if that is a terminal.
        settings: the fields of `Settings`.
    """
    for name, value in {"realizations": realizations, "jobs": 1 if jobs is None else jobs}.items():
        if not isinstance(value, Integral) or int(value) < 1:
            raise InputError(f"--{name} must be a whole number above 0; got {value!r}")
    if jobs is not None and scheduler is not None:
        raise InputError("give --jobs or --scheduler, not both")
    if unknown := settings.keys() - Settings.__dataclass_fields__.keys():
        raise InputError(f"an ensemble does not take {min(unknown)}, only the fields of Settings")
    common, folder, target = Settings(**settings), Path(folder), characterize(target)
    choose_particles(target, common, np.random.default_rng(0))  # Refuse before anything is written.
    target, done, failures = claim(folder, target, common), finished(folder), {}
    wanted = {
        k: replace(common, seed=derived_seed(common.seed, k))
        for k in range(realizations)
        if k not in done
    }
    results = (
        run_locally((folder / TARGET).absolute(), wanted, jobs or loky.cpu_count())
        if scheduler is None
        else run_on_dask(target, wanted, scheduler)
    )
    hidden = None if progress is None else not progress
    try:
        with closing(results):
            bar = progress_bar(iterable=results, desc="cells", total=len(wanted), disable=hidden)
            for index, realized in bar:
                if isinstance(realized, Exception):
                    failures[index] = realized
                else:
                    store(folder, index, realized)
    finally:
        rows = tabulate(folder)
    if failures:
        first = failures[min(failures)]
        raise type(first)(
            f"{len(failures)} of {realizations} realizations failed, and the rest are kept. "
            f"Number {min(failures)}: {first}"
        )
    return rows
