"""Exact recovery of a periodic source from its target alone."""

from __future__ import annotations

from functools import partial

import numpy as np
from independent.cells import spectrum_error
from independent.sources import generate, shuffled

import torch_ellipsoids as te

from .harness import Options, header, judged, row, timed

SOURCES = (
    ("spheres", 3, 0.1),
    ("ellipsoids", 3, 0.1),
    ("spheres", 16, 0.2),
    ("ellipsoids in chains", 40, 0.08),
    ("ellipsoids", 50, 0.4),
    ("ellipsoids", 100, 0.2),
    ("spheres", 200, 0.2),
)
LARGEST = (("ellipsoids", 600, 0.2), ("ellipsoids", 1000, 0.2), ("spheres", 1000, 0.2))
EXACT = 1e-8
# A search that has not ended after this many seconds counts as a failure.
PATIENCE = 600


def _table(sources: tuple, seeds: range) -> None:
    errors = "worst error", "control: placed at random"
    header("source", "recovered", *errors, "median s", "slowest s", "characterize s")
    # This changes only the target of over 600 mixed shapes, which by default is not recovered.
    describe = partial(te.characterize, recoverable=True)
    for kind, count, fraction in sources:
        runs = []
        for seed in seeds:
            source = generate(kind, count, fraction, seed)
            target, describing = timed(describe, te.Ellipsoids(*source))
            result = te.reconstruct(target, scale=1, seed=seed, time_limit=PATIENCE)
            runs.append((spectrum_error(judged(result), source), result.seconds, describing))
        found, searching, describing = np.transpose(runs)
        row(
            f"{count} {kind}, {100 * fraction:g} %",
            f"{(found <= EXACT).sum()} of {len(seeds)}",
            found.max(),
            spectrum_error(shuffled(source, seed), source),
            np.median(searching),
            searching.max(),
            np.median(describing),
        )


def recovery(options: Options) -> None:
    options.warm_up()
    _table(options.size(SOURCES, SOURCES[:3]), options.seeds(10))


def largest(options: Options) -> None:
    options.warm_up()
    _table(options.size(LARGEST[:1], (("ellipsoids", 20, 0.2),)), options.seeds(10))
    _table(options.size(LARGEST[1:], (("spheres", 20, 0.2),)), options.seeds(4))
