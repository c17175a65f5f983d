"""The verdict's words, and that following each piece of its advice helps."""

import re
from dataclasses import replace

import numpy as np
import pytest
import reference
from independent.images import conductivities, s2_error
from independent.sources import loose, mixed_shapes, relaxed

import torch_ellipsoids as te
from torch_ellipsoids.reconstruction.population.particles import Population
from torch_ellipsoids.reconstruction.verdict import judge, judge_phases

pytestmark = pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")


def built(source, **settings):
    return te.reconstruct(source, restarts=0, **settings)


def said(result):
    return " ".join(result.verdict.advice)


@pytest.fixture(scope="module")
def material():
    return reference.packed_cell(300, 0.15, spread=0.3)


@pytest.fixture(scope="module")
def target(material):
    return te.characterize(material)


@pytest.fixture(scope="module")
def image(material):
    return reference.image(material, 96)


@pytest.fixture(scope="module")
def scanned(image):
    return te.characterize(te.Scan(image, 1 / 96))


def test_an_error_within_the_scatter_gets_no_remedy(material, scanned):
    population = Population.of(material).take(slice(10))
    scatter = scanned.uncertainty.s2_scatter()
    assert scatter > 0.2
    below, above = (
        judge(np.array([[error]]), False, "stalled", scanned, population, te.Settings())
        for error in (0.19, 1.1 * scatter)
    )
    assert below.grade == "fair" and f"{scatter:.1%}" in below.text and not below.advice
    assert "pointless" in below.text and "pointless" not in above.text
    assert above.grade == "poor" and "too small" in above.advice[0]


def test_a_phase_is_as_good_as_its_worst_correlation(material):
    cell = te.Ellipsoids(*reference.arrays(material), phases=list("abc"), phase=[1, 2, 3] * 100)
    errors = np.array([[0.01, 0.02, 0.03], [0.02, 0.04, 0.2], [0.03, 0.2, 0.01]])
    verdicts = judge_phases(errors, mixed := te.characterize(cell), np.ones(3), False)
    assert [each.grade for each in verdicts.values()] == ["good", "poor", "poor"]
    whole = judge(errors, False, "stalled", mixed, Population.of(cell), te.Settings())
    assert whole.grade == "poor" and "of b with c, is 20% off" in whole.text


def test_a_larger_cell_helps_one_that_is_too_small(target):
    small = built(target, count=3)
    count = re.search(r"raise `box` or `scale`, or give count=(\d+)", said(small))[1]
    for size in ({"count": int(count)}, {"box": 0.5}, {"scale": 0.6}):
        assert built(target, **size).error < 0.5 * small.error


@pytest.mark.parametrize(
    ("request_", "advice"),
    [
        ({"time_limit": 1e-9}, "let it run longer"),
        ({"volume_fraction": 0.12}, "is not the source's"),
        ({"min_gap": 0.05}, "leave out `min_gap`"),
    ],
)
def test_a_request_that_spoils_the_match_is_named(target, request_, advice):
    spoilt = built(target, count=45, **request_)
    assert advice in said(spoilt) and built(target, count=45).error < 0.6 * spoilt.error


def test_refining_helps_particles_that_are_no_ellipsoids():
    centers = reference.arrays(reference.packed_cell(12, 0.25, spheres=True, box=64))[0]
    arms = np.tile(1.7 + 9 * np.eye(3), (12, 1))
    crosses = reference.image(te.Ellipsoids(np.repeat(centers, 3, 0), arms, box=64), 64)
    target = te.characterize(te.Scan(crosses, split=False, periodic=True))
    plain, refined = (built(target, count=10, refine=refine) for refine in (None, True))
    assert "adapt with refine=True" in said(plain) and refined.error < 0.8 * plain.error
    assert "Ellipsoids stand for these particles only poorly" in said(refined)


@pytest.mark.parametrize(
    ("phases", "advice", "refine"),
    [(["a"], "give way with refine=True", True), (["a", "b"], "leave out refine=False", None)],
)
def test_crowded_shapes_that_were_held_match_better_when_they_give_way(phases, advice, refine):
    rng = np.random.default_rng(0)
    dense = relaxed(loose(mixed_shapes(150, rng), 0.5, rng), 0.02)
    numbers = 1 + np.arange(150) % len(phases)
    target = te.characterize(te.Ellipsoids(*dense, phases=phases, phase=numbers))
    held, free = (built(target, count=44, refine=each) for each in (False, refine))
    assert advice in said(held) and "refine" not in said(free)
    assert free.error < 0.8 * held.error


def test_a_finer_scan_gives_a_cell_that_is_closer_to_the_material(material, target, scanned):
    coarse, fine = built(te.Scan(reference.image(material, 24), 1 / 24)), built(scanned)
    assert "scan more finely" in said(coarse) and "finely" not in said(fine)
    before, after = (te.compare(each.cell, target).s2_error for each in (coarse, fine))
    assert after < 0.7 * before


def test_a_larger_source_has_less_scatter(image, scanned):
    small = te.characterize(te.Scan(image[:44, :44, :44], 1 / 96))
    assert "use a larger one" in said(built(small))
    before, after = (each.uncertainty.s2_scatter(0.1) for each in (small, scanned))
    assert after < 0.5 * before


def test_the_region_gives_a_cell_of_the_material_that_is_there(material, image):
    centers, *shapes, _ = reference.arrays(material)
    kept = (centers[:, 2] < 0.6) | (np.arange(300) % 8 == 7)
    scan = te.Scan(reference.image(te.Ellipsoids(centers[kept], *(s[kept] for s in shapes)), 96))
    scan = replace(scan, image=np.tile(scan.image, (2, 1, 1)))
    whole = built(scan, box=48)
    roi = whole.summary()["source"]["trend"]["region"]["roi"]
    assert f"give roi={tuple(map(tuple, roi))}" in said(whole)
    part = built(te.Scan(scan.image[tuple(slice(*ends) for ends in roi)]), box=48)
    before, after = (s2_error(reference.image(r.cell, 48), image) for r in (whole, part))
    assert after < 0.6 * before


def test_contacts_give_the_conductivity_of_particles_that_touch():
    centers, semi_axes, *_ = reference.arrays(reference.packed_cell(30, 0.28, spheres=True))
    source = te.Ellipsoids(centers, 1.2 * semi_axes, contacts=True)
    apart, joined = (built(source, contacts=contacts, seed=1) for contacts in (False, True))
    assert "give contacts=True" in said(apart) and "contacts" not in said(joined)
    wanted, *found = (
        conductivities(reference.image(cell, 40)).mean()
        for cell in (source, apart.cell, joined.cell)
    )
    before, after = np.abs(np.divide(found, wanted) - 1)
    assert after < 0.5 * before
