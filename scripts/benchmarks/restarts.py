"""What restarts gain, and whether NLopt chooses their moves better than chance does."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

import numpy as np
from independent.sources import generate

import torch_ellipsoids as te
from torch_ellipsoids.reconstruction.methods import matching
from torch_ellipsoids.reconstruction.search import restarts as loop
from torch_ellipsoids.reconstruction.search.moves import Move

from .harness import CEMENT_THRESHOLD, Options, header, row, target_of

SOURCES = (
    ("spheres in chains", 48, 0.05),
    ("ellipsoids in clusters", 80, 0.1),
    ("ellipsoids in chains", 160, 0.1),
    ("ellipsoids", 160, 0.45),
    ("ellipsoids", 240, 0.3),
    ("spheres in chains", 510, 0.12),
)
# With this patience, a control makes every restart that it is given.
ENDLESS = 10**9


def _random_moves(seed: int) -> Iterator[Move]:
    rng = np.random.default_rng([seed, 2])
    while True:
        yield Move(*rng.random(len(Move._fields)))


def _runs(target: te.Target, seed: int) -> list[te.Result]:
    """No restarts, random moves, NLopt's first move throughout, and NLopt.

    All start from the same cell, and both controls make as many restarts as NLopt did.
    """
    run = partial(te.reconstruct, target, scale=0.5, seed=seed)
    steered, results = run(), [run(restarts=0)]
    for moves in (_random_moves(seed), itertools.repeat(loop.FIRST_MOVE)):
        with (
            patch.object(loop, "steer", lambda rate, moves=moves: rate(next(moves))),
            patch.multiple(matching, PATIENCE=ENDLESS, MOST_PATIENCE=ENDLESS),
        ):
            results.append(run(restarts=len(steered.history) - 1))
    return [*results, steered]


def _change(errors: np.ndarray, control: np.ndarray) -> str:
    """The mean of the paired relative differences, with its standard error."""
    percent = 200 * (errors - control) / (errors + control)
    spread = f" ± {percent.std(ddof=1) / len(percent) ** 0.5:.1f}" if len(percent) > 1 else ""
    return f"{percent.mean():+.1f}{spread} %"


def _row(name: str, count: object, runs: list[list[te.Result]]) -> None:
    none, chance, fixed, steered = np.transpose([[each.error for each in run] for run in runs])
    seconds = np.mean([[each.seconds for each in run] for run in runs], 0)
    made = np.mean([len(run[-1].history) - 1 for run in runs])
    changes = (_change(steered, control) for control in (none, chance, fixed))
    row(name, count, made, none.mean(), chance.mean(), steered.mean(), *changes, *seconds[[1, 3]])


def restarts(options: Options) -> None:
    options.warm_up()
    targets = {
        f"{count} {kind}, {100 * fraction:g} %": target_of(
            generate(kind, count, fraction, options.seed)
        )
        for kind, count, fraction in options.size(SOURCES, SOURCES[:1])
    }
    if not options.quick and (cement := options.cement()):
        scan = te.load(cement, threshold=CEMENT_THRESHOLD, dark=True)
        targets["cement scan"] = te.characterize(scan)
    errors = "S2 error: no restarts", "control: random moves", "NLopt"
    changes = "NLopt against none", "against random", "against its first move alone"
    header("source, at half size", "count", "restarts", *errors, *changes, "s: random", "NLopt")
    everything = []
    for name, target in targets.items():
        runs = [_runs(target, seed) for seed in options.seeds(10)]
        _row(name, len(runs[0][0].ellipsoids), runs)
        everything += runs
    _row("all", "", everything)
