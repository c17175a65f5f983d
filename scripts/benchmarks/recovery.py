"""Exact recovery of a periodic source from its target alone."""

from __future__ import annotations

import time
from argparse import Namespace

import cases
import numpy as np
import referee

import torch_ellipsoids as te

from .harness import header, judged, row, target_of, warm_up

SOURCES = (
    ("spheres", 3, 0.1),
    ("ellipsoids", 3, 0.1),
    ("spheres", 16, 0.2),
    ("ellipsoid-chains", 40, 0.08),
    ("ellipsoids", 50, 0.4),
    ("ellipsoids", 100, 0.2),
    ("spheres", 200, 0.2),
)
LARGEST = (
    ("ellipsoids", 400, 0.2),
    ("spheres", 1000, 0.2),
    ("ellipsoids", 500, 0.2),
    ("ellipsoids", 600, 0.2),
)
EXACT = 1e-8


def _table(sources: tuple, seeds: range) -> None:
    warm_up()
    header("source", "recovered", "worst error", "median s", "slowest s", "characterize s")
    for kind, count, fraction in sources:
        errors, times, describing = [], [], []
        for seed in seeds:
            source, start = cases.make(kind, count, fraction, seed), time.perf_counter()
            target = target_of(source)
            describing.append(time.perf_counter() - start)
            result = te.reconstruct(target, scale=1, seed=seed, time_limit=600)
            errors.append(referee.exact_error(judged(result), source))
            times.append(result.seconds)
        recovered = f"{np.less_equal(errors, EXACT).sum()} of {len(seeds)}"
        name = f"{count} {kind}, {100 * fraction:g} %"
        row(name, recovered, max(errors), np.median(times), max(times), np.median(describing))


def recovery(options: Namespace) -> None:
    _table(SOURCES, range(options.seed, options.seed + 10))


def largest(options: Namespace) -> None:
    _table(LARGEST, range(options.seed, options.seed + 3))
