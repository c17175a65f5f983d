"""The placement of a cell with contacts, and what it can be asked for."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from ...characterization import Target
from ...characterization.necks.record import Necks
from ...errors import InputError
from ...functional.contact.gaps import DEFAULT_GAP_SHARE
from ...messages import option
from ...shapes.phases import require_ellipsoids
from ..contact.packing import snapped
from ..giving_way import MOST_RESHAPED
from ..job import Job, Placement, goal_of, keeps_fraction
from ..population.fractions import phase_targets
from ..population.particles import Population
from ..settings import Settings
from .arranging import Arrangement, Arranging
from .bonds import Bonds
from .remarks import remarks_on
from .settling import settled, swollen
from .wishes import depths_of, resized, wishes_for

# The default least gap is at most this share of the median depth of the source's necks. No pair is
# nearer than that to touching, so a wider one would change too many of them.
DEPTH_SHARE = 0.25
# A small cell is arranged several times, until this many particles have been placed, or this often.
ARRANGED_PARTICLES, MOST_ARRANGEMENTS = 300, 3
# The weight of the shapes' cost against the squared error. Real grains reach their neighbours with
# corners and bulges, and ellipsoids have to stretch for it.
FIRST_HOLD = 0.1
# The cell is arranged anew with this share of that weight, at most this often,
LOOSER, MOST_LOOSENINGS = 0.6, 4
# while its S2 error is above one of these, and no distribution of shapes has shifted by the second
# number. Shapes give way further only for a match that would be graded poor, or nearly so.
SHIFTS_FOR_ERRORS = (0.12, 0.09), (0.14, 0.13)
# At another fraction than the source's, S2 is out of reach, and must neither keep necks from
# forming nor distort the particles. Both then weigh this many times as much.
UNLIKE_FIRMNESS = 100.0
# A seed or a restart moves the centres of a warm start by about this share of each radius.
WARM_SHAKE = 0.3
NO_CONTACTS = "The source shows no necks within a phase, so the cell's particles do not touch."


def has_necks(target: Target, settings: Settings, with_term: bool) -> bool:
    """Whether the cell is to have contacts. Raises an InputError if it is asked to and cannot."""
    if not settings.contacts:
        return False
    flag, parts = option("contacts", True), phase_targets(target)
    for phase in target.phases:
        require_ellipsoids(phase.shape, flag)
    if any(part.stereology for part in (target, *parts)):
        raise InputError(
            f"{flag} needs a 3D scan: plane sections do not show whether particles are joined"
        )
    if target.s2 is None or all(part.necks is None for part in parts):
        raise InputError(
            f"{flag} needs to know the source's necks, and this source does not say where its "
            "particles touch. Give a scan or a table with positions; a target file of an earlier "
            "version has to be made again."
        )
    if settings.method == "paper" or with_term:
        other = "`extra_loss`" if with_term else option("method", "paper")
        raise InputError(f"give {flag} or {other}, not both")
    return any(part.necks for part in parts)


def _default_gap(population: Population, sources: list[Necks | None]) -> float:
    gap = DEFAULT_GAP_SHARE * population.semi_axes.min()
    radii = np.cbrt(population.semi_axes).prod(1)
    for rows, source in zip(population.members, sources, strict=True):
        if source:
            necks = resized(source, radii[rows])
            gap = min(gap, DEPTH_SHARE * np.median(depths_of(necks) * necks.radii.sum(1)))
    return float(gap)


def _may_yield(job: Job) -> bool:
    """A warm start promises its own particles, and exact spheres are likely meant as spheres."""
    population, refine = job.population, job.settings.refine
    if refine is not None:
        return refine
    spheres = np.ptp(np.log(population.semi_axes), axis=1).max() < 1e-6
    return not (spheres or population.given) and len(population.semi_axes) <= MOST_RESHAPED


def _best_arrangement(job: Job, arranging: Arranging, keeps: bool) -> tuple[Arrangement, str]:
    """And why the search ended. Only a cell that `keeps` its source's fraction can match S2."""
    population, _, settings, rng, monitor, start = job
    packing, best = population.packing().snapped(), None
    usual = min(math.ceil(ARRANGED_PARTICLES / len(packing)), MOST_ARRANGEMENTS)
    attempts = (
        (usual if start is None else 1) if settings.restarts is None else settings.restarts + 1
    )
    loosenings, hold = 0, FIRST_HOLD * (1 if keeps else UNLIKE_FIRMNESS)
    for attempt in itertools.count():
        centers = packing.random_centers(rng) if start is None else start
        if start is not None and (attempt or settings.seed):
            centers = start + WARM_SHAKE * packing.radii[:, None] * rng.normal(size=start.shape)
        found = arranging.arranged(centers, hold * LOOSER**loosenings)
        best = found if best is None or found.loss < best.loss else best
        monitor.record("restart" if attempt else "descent", best.loss)
        if monitor.should_stop() or best.loss <= settings.tolerance**2:
            return best, monitor.stop or "met"
        shift = found.departure.shift if found.departure else math.inf
        helps = any(best.error > error and shift < most for error, most in SHIFTS_FOR_ERRORS)
        loosen = helps and keeps and loosenings < MOST_LOOSENINGS
        loosenings += loosen
        if attempt + 1 >= attempts and not (loosen and settings.restarts is None):
            break
    assert best is not None
    return best, "stalled" if settings.restarts is None else "restarts"


def join(job: Job) -> Placement:
    """Centres at which the particles, which are swollen for it, overlap as the source's touch."""
    population, target, settings, _, monitor, _ = job
    monitor.begin("preparing the search", 1)
    sources = [part.necks for part in phase_targets(target)]
    if settings.min_gap is None:
        population = replace(population, min_gap=_default_gap(population, sources))
    unshared = np.array([1 - necks.shared if necks else 1.0 for necks in sources])
    # What each particle has to itself adds up to the union, whose S2 is the one that is wanted.
    own = swollen(population, np.cbrt(unshared))
    fractions = np.array([own.shares[rows].sum() for rows in own.members])
    error, gaps, _ = goal_of(parted := job._replace(population=own), [])
    assert error is not None and target.volume_fraction is not None
    crowding = 1.0 if keeps_fraction(parted) else round(fractions.sum() / target.volume_fraction, 6)
    packing = population.packing().snapped()
    wishes = wishes_for(target, packing, gaps, crowding)
    bonds = Bonds(packing, wishes, _may_yield(job), 1 if crowding == 1 else UNLIKE_FIRMNESS)
    arranging = Arranging(
        population, snapped(fractions, fractions), error, bonds, monitor, target.unit
    )
    best, stop = _best_arrangement(job, arranging, crowding == 1)
    joinable = np.zeros(len(packing), bool)
    for rows, necks in zip(population.members, sources, strict=True):
        joinable[rows] = bool(necks)
    joined, centers = settled(best.population, best.centers, fractions, joinable)
    growth = float(np.cbrt(joined.shares.sum() / population.shares.sum()))
    notes, warnings = remarks_on(joined, centers, target, growth, best.departure)
    joined = replace(
        joined,
        rescale=joined.rescale * growth,
        notes=(*joined.notes, *notes),
        warnings=(*joined.warnings, *warnings),
    )
    return Placement(centers, stop, reshaped=joined)
