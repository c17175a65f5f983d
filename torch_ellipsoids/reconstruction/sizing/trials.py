"""Try ever larger cells, until one has the properties of its source."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from torch import Tensor

from ...analysis.assessment import SizeTrial, deviations
from ...characterization import Target
from ...errors import InputError, NoValidCellError
from ...homogenization import Properties
from ...homogenization.materials import Materials
from ...messages import option
from ...nn import Ellipsoids
from ...progress import stage
from ..result import Result
from ..settings import Settings
from .probing import Probe
from .steering import can_be_steered, is_overstretched, misses_of, steered, steering_warning

# The counts that are tried. Beyond the last, the default grid no longer resolves a cell.
TRIED_COUNTS = 8, 16, 32, 64, 128, 256, 512, 1024
# A cell must be within this part of the accuracy, and within the second on plain voxels. The rest
# is left to the errors of the grids.
MARGIN, PROBE_MARGIN = 0.5, 0.7
# Without a source, cells have stopped changing once they agree to this part of the accuracy.
STEADY = 0.6
# A size gets up to this many seeds, while its cells are within the accuracy.
SEEDS = 3
# Cells with more particles than this hardly differ by seed.
LUCKY_COUNT = 128
# Further seeds lie this far apart, so that runs with neighbouring seeds share none.
SEED_STRIDE = 100_000
# Properties have stopped changing once two sizes from this count on agree.
SETTLED_COUNT = 64
# A cell is steered in up to this many steps, if it misses by less than the second figure. More than
# that comes from contacts, which other shapes should not feign.
STEERING_STEPS, MOST_STEERED = 5, 0.05
# Steering may add this much to the S2 error.
S2_SACRIFICE = 0.04


def _worst(trial: SizeTrial, wanted: Properties) -> float:
    return max(deviations(trial.properties, wanted).values())


def _sizes(target: Target, settings: Settings) -> Iterator[Settings]:
    """Up to the source's own size, which a larger cell cannot know better."""
    particles = math.inf if target.box is None else float(target.weights.sum())
    yield from (replace(settings, count=count) for count in TRIED_COUNTS if count < particles / 1.5)
    if particles <= 1.5 * TRIED_COUNTS[-1]:
        yield replace(settings, scale=1)


@dataclass
class Trials:
    """`build(settings, [start])` makes a cell. `source` is None if it has no positions."""

    build: Callable[..., Result]
    solved: Callable[[Result], SizeTrial]
    materials: Materials
    source: Properties | None
    accuracy: float
    probe: Probe | None = None
    tried: dict[Result, SizeTrial] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    _started: float = field(default_factory=time.perf_counter)

    def _time_left(self, settings: Settings) -> float:
        limit = math.inf if settings.time_limit is None else settings.time_limit
        return limit - (time.perf_counter() - self._started)

    def _built(self, settings: Settings, start: Ellipsoids | None = None) -> Result:
        """All cells share one time limit."""
        if settings.time_limit is None:
            return self.build(settings, start)
        left = max(self._time_left(settings), 1e-9)
        return replace(self.build(replace(settings, time_limit=left), start), settings=settings)

    def _plain_misses(self, result: Result) -> dict[str, Tensor]:
        """Only a cell that comes near is worth the second solve."""
        if not (self.source and self.probe) or result.exact:
            return {}
        near = _worst(self.tried[result], self.source) <= self.accuracy
        return self.probe(result.cell) if near else {}

    def _miss(self, result: Result) -> float:
        if self.source is None:
            return math.inf
        plain = [float(each.abs().max()) for each in self._plain_misses(result).values()]
        return max(
            _worst(self.tried[result], self.source), max(plain, default=0) * MARGIN / PROBE_MARGIN
        )

    def _misses(self, result: Result) -> dict[str, Tensor]:
        """Of each entry, with its sign. Where there are two opinions, their mean."""
        assert self.source is not None
        smooth, plain = (
            misses_of(self.tried[result].properties, self.source),
            self._plain_misses(result),
        )
        return {name: (miss + plain.get(name, miss)) / 2 for name, miss in smooth.items()}

    def _ends_search(self, result: Result) -> bool:
        self.tried[result] = self.solved(result)
        if self._miss(result) <= MARGIN * self.accuracy:
            return True
        if self._time_left(result.settings) <= 0:
            self.warnings = (f"The {option('time_limit')} ended the search for a size.",)
            return True
        return result.stop in ("interrupted", "callback")

    def _seeded(self, size: Settings) -> Iterator[Result]:
        """One cell of this size, and others with other seeds while they come near the source."""
        for extra in range(SEEDS):
            yield (result := self._built(replace(size, seed=size.seed + extra * SEED_STRIDE)))
            if len(result.cell) > LUCKY_COUNT or self._miss(result) > self.accuracy:
                return

    def _is_biased(self, result: Result, smaller: Result) -> bool:
        """Whether the smaller cell also fails in this one's worst entry, and on the same side."""
        own, other = self._misses(result), self._misses(smaller)
        name = max(own, key=lambda name: float(own[name].abs().max()))
        worst = own[name].abs().argmax()
        return bool((other[name] * own[name].sign()).flatten()[worst] > MARGIN * self.accuracy)

    def _steered(self, first: Result, smaller: Result | None) -> Iterator[Result]:
        """Cells with other shapes, where a larger size is not likely to help."""
        if not (self.source and smaller and can_be_steered(first)):
            return
        if len(first.cell) < SETTLED_COUNT or self._miss(first) > MOST_STEERED:
            return
        # The default seed leaves a warm start's centres where they are.
        settings = replace(first.settings, seed=0, restarts=0, refine=False, distinct=False)
        result = first
        for _ in range(STEERING_STEPS if self._is_biased(first, smaller) else 0):
            start = steered(result.cell, self.materials, self._misses(result))
            if is_overstretched(start, first.cell):
                return
            result = self._built(settings, start)
            if (result.error or 0) > (first.error or 0) + S2_SACRIFICE:
                return
            stretched = steering_warning(first, result, self._miss(first))
            warnings = tuple(dict.fromkeys((*first.warnings, *result.warnings, stretched)))
            result = replace(result, settings=first.settings, notes=first.notes, warnings=warnings)
            yield result

    def search(self, target: Target, settings: Settings) -> dict[Result, SizeTrial]:
        """Until a cell is near enough to the source, or they have stopped changing."""
        sizes, before = list(_sizes(target, settings)), None
        with stage("trying cell sizes", len(sizes)) as running:
            for size in sizes:
                known = len(self.tried)
                try:
                    if any(map(self._ends_search, self._seeded(size))):
                        break
                    best = min(list(self.tried)[known:], key=self._miss)
                    if any(map(self._ends_search, self._steered(best, before))):
                        break
                except (InputError, NoValidCellError):  # It may be too small for a particle.
                    if size is sizes[-1] and not self.tried:
                        raise
                    continue
                except KeyboardInterrupt:  # It ends the search with the best cell so far.
                    if not self.tried:
                        raise
                    break
                if before and self._has_settled(best, before):
                    break
                before = best
                running.advance()
        return self.tried

    def _has_settled(self, result: Result, smaller: Result) -> bool:
        """Changes halve from size to size, so all further ones add up to about the last."""
        change = _worst(self.tried[result], self.tried[smaller].properties)
        short = min(map(self._miss, self.tried)) - MARGIN * self.accuracy
        enough = short if self.source else STEADY * self.accuracy
        return len(smaller.cell) >= SETTLED_COUNT and change <= enough

    def choice(self) -> tuple[Result, Properties | None, bool]:
        """The cell to keep, the properties that it is held against, and whether it has them."""
        results, trials = list(self.tried), list(self.tried.values())
        if self.source is not None:
            miss = self._miss(nearest := min(results, key=self._miss))
            doubt = float(max(self.source.extent_errors.values()))
            return nearest, self.source, miss <= min(MARGIN * self.accuracy, self.accuracy - doubt)
        if len(trials) == 1:
            return results[0], None, False
        wanted, near = trials[-1].properties, STEADY * self.accuracy
        off = {result: _worst(trial, wanted) for result, trial in self.tried.items()}
        steady = list(itertools.takewhile(lambda each: off[each] <= near, results[::-1]))
        if len(steady) > 1 and trials[-2].count >= SETTLED_COUNT:
            return steady[-1], wanted, True
        return results[-1], trials[-2].properties, False
