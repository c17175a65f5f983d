import numpy as np
import pytest
import reference
import torch

import torch_ellipsoids as te
from torch_ellipsoids import functional
from torch_ellipsoids.functional.contact.kernels import find_contacts
from torch_ellipsoids.functional.contact.plain import perram_wertheim
from torch_ellipsoids.functional.contact.tracking import ContactTracker
from torch_ellipsoids.shapes import spans_of


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize(("count", "size"), [(25, 0.12), (2, 0.42)])
def test_distances_against_a_general_optimizer_over_all_images(fused, count, size):
    cell = reference.loose_cell(count, 3, size=size)
    cell.centers.data[0] += 5 * cell.box
    found = functional.surface_gaps(*cell.geometry(), 0.2 * size / 0.42, fused)[1].detach()
    wanted = reference.gaps_below(cell, 0.2 * size / 0.42)
    assert len(wanted) > 3 and wanted[0] < 0
    np.testing.assert_allclose(np.sort(found), wanted, atol=1e-8)


@pytest.mark.parametrize("fused", [True, False])
def test_the_penalty_of_two_spheres_across_a_face_is_the_papers(fused):
    cell = te.Ellipsoids([[0.05, 0.5, 0.5], [0.8, 0.5, 0.5]], [[0.1] * 3, [0.2] * 3])
    assert cell.smallest_gap() == pytest.approx(-0.05)
    assert te.ContactPenalty(0.02, fused=fused)(cell).item() == pytest.approx((0.07 / 0.1) ** 3)
    assert te.ContactPenalty(fused=fused)(cell).item() == pytest.approx((0.06 / 0.1) ** 3)


def test_an_ellipsoid_meets_its_own_image_once():
    cell = te.Ellipsoids([[0.5] * 3], [[0.55, 0.2, 0.1]])
    pairs, gaps = functional.surface_gaps(*cell.geometry(), 0.0)
    assert pairs.tolist() == [[0, 0]]
    assert gaps.item() == pytest.approx(-0.1)


def test_the_sign_is_perram_and_wertheims_for_fibres_and_platelets():
    cell = reference.loose_cell(40, 5, box=(9.0, 9.0, 9.0))
    semi_axes = torch.tensor([[1, 0.03, 0.03], [0.7, 0.7, 0.02]], dtype=torch.float64).repeat(20, 1)
    centers = cell.centers.detach() / 9
    rotations = cell.rotations.detach()
    pairs, gaps = functional.surface_gaps(centers, semi_axes, rotations, cell.box, 0.5)
    spans, (i, j) = functional.spans(semi_axes, rotations), pairs.T
    scale, _ = perram_wertheim(spans[i], spans[j], centers[j] - centers[i])
    assert 50 < (gaps < 0).sum() < len(gaps) - 50
    assert torch.equal(scale < 1, gaps < 0)


def test_kernel_gradients_equal_the_twins():
    gradients = []
    for fused in (True, False):
        cell = reference.loose_cell(150, size=0.06)
        te.ContactPenalty(0.05, fused=fused)(cell).backward()
        gradients.append(torch.cat([p.grad for p in cell.parameters()]))
    np.testing.assert_allclose(*gradients, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("fused", [True, False])
def test_equal_centres_are_pushed_apart(fused):
    cell = te.Ellipsoids([[0.5] * 3] * 2, [[0.1] * 3] * 2)
    te.ContactPenalty(0.0, fused=fused)(cell).backward()
    assert cell.centers.grad.norm(dim=1).tolist() == pytest.approx([120, 120])


def test_no_contact_gives_a_zero_that_can_be_differentiated():
    cell = reference.packed_cell(3, 0.01)
    penalty = te.ContactPenalty(0.0)(cell)
    penalty.backward()
    assert penalty == 0 and not cell.centers.grad.any()


@pytest.mark.parametrize("stretch", [(1, 1, 1), (4, 0.2, 0.2), (2, 2, 0.1)])
def test_a_tracker_finds_what_a_fresh_search_finds_after_short_and_long_moves(stretch):
    centers, semi_axes, rotations, box = reference.arrays(reference.loose_cell(80, size=0.05))
    shapes = spans_of(semi_axes * stretch, rotations), (semi_axes * stretch).max(1), box, 0.02
    tracker, rng = ContactTracker(*shapes), np.random.default_rng(0)
    for step in [0.004] * 12 + [0.3, 0.004]:
        centers = centers + rng.normal(0, step, centers.shape)
        found, wanted = (
            dict(zip(map(tuple, np.column_stack(each.pairs)), each.gaps, strict=True))
            for each in (tracker(centers), find_contacts(centers, *shapes))
        )
        assert len(wanted) > 10 and found.keys() >= wanted.keys()
        for pair, gap in found.items():
            exact = wanted.get(pair, 0.04)
            assert (gap < 0) == (exact < 0)
            assert exact < 0 or exact - 1e-5 < gap < exact + 1e-12
