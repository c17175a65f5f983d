import numpy as np
import pytest
import reference
import torch
from torch.autograd import gradcheck

import torch_ellipsoids as te

REFERENCE = reference.loose_cell(7, 5)
LAYERS = {
    "fourier": te.FourierS2((2, 1, 2)),
    "real space": te.FourierS2(2).real_space,
    "contact": te.ContactPenalty(0.3),
    "voxelizer": te.Voxelizer((4, 5, 6), 0.6),
    "radial": te.RadialS2([0, 0.1, 0.3], 2),
    "directional": te.DirectionalS2([0, 0.2], [[1, 2, 0]], 2),
    "cluster": te.ClusterCorrelation(2),
    "distance": te.FunctionalDistance(REFERENCE),
    "homogenize": lambda cell: te.homogenize(cell, 10, (6, 5, 6)),
}


def cells():
    return [
        reference.packed_cell(count, 0.1, count, box=(1, 1.1, 1 + count / 10))
        for count in (1, 3, 2, 3)
    ]


@pytest.mark.parametrize("name", LAYERS)
def test_a_masked_batch_equals_a_loop_in_values_and_gradients(name):
    singles = cells()
    batch = te.Ellipsoids.stack(singles)
    looped = torch.stack([LAYERS[name](cell) for cell in singles])
    torch.testing.assert_close(batched := LAYERS[name](batch), looped)
    (batched.square().sum() + looped.square().sum()).backward()
    for row, cell in enumerate(singles):
        torch.testing.assert_close(batch.log_stretch.grad[row, : len(cell)], cell.log_stretch.grad)
    assert batch.log_stretch.grad.any() and not batch.log_stretch.grad[~batch.mask].any()
    square = te.Geometry(*(values.unflatten(0, (2, 2)) for values in te.Geometry.of(batch)))
    torch.testing.assert_close(LAYERS[name](square), looped.unflatten(0, (2, 2)))


@pytest.mark.parametrize("name", LAYERS)
def test_gradcheck_through_a_batched_geometry(name):
    centers, semi_axes, rotations, box, mask = (t.detach() for t in te.Geometry.padded(cells()[:2]))

    def apply(centers, semi_axes, turns):
        turned = te.functional.rotation_vector_to_rotation(turns) @ rotations
        return LAYERS[name](te.Geometry(centers, semi_axes, turned, box, mask))

    inputs = [values.requires_grad_() for values in (centers, semi_axes, torch.zeros_like(centers))]
    assert gradcheck(apply, inputs, atol=1e-6, rtol=1e-4)


@pytest.mark.parametrize("name", LAYERS)
def test_autocast_changes_nothing(name):
    cell = cells()[1].float()
    with torch.no_grad():
        cell.turn += 0.1
    with torch.autocast("cpu"):
        mixed = LAYERS[name](cell)
    assert torch.equal(mixed, LAYERS[name](cell))


def test_padding_is_ignored_whatever_it_holds():
    cell = reference.packed_cell(3, 0.1)
    padded = [torch.cat([t.detach(), torch.full_like(t[:1], np.nan)]) for t in cell.geometry()[:3]]
    batch = te.Ellipsoids(*(torch.stack([t, t]) for t in padded), mask=[[1, 1, 1, 0], [0, 0, 0, 0]])
    assert batch.volume_fraction.tolist() == pytest.approx([0.1, 0])
    assert te.ContactPenalty()(batch).tolist() == [0, 0] and not te.FourierS2(2)(batch)[1].any()
    for found, wanted in zip(
        te.MinkowskiFunctionals()(batch), te.MinkowskiFunctionals()(cell), strict=True
    ):
        torch.testing.assert_close(found[0, :3], wanted)
        assert not found[1].any()
    assert [len(one) for one in batch.unbind()] == [3, 0]
    with pytest.raises(te.InputError, match="not a batch"):
        te.characterize(batch)


@pytest.mark.parametrize("options", [{}, {"min_gap": 0.3}, {"min_gap": 0.2, "length": 0.5}])
def test_the_penalty_of_a_batch_equals_the_plain_one_in_every_gradient(options):
    batch = te.Ellipsoids.stack([reference.loose_cell(count, count, size=0.3) for count in (4, 6)])
    leaves, results = [*batch.parameters(), batch.box.requires_grad_()], []
    for fused in (True, False):
        penalties = te.ContactPenalty(**options, fused=fused)(batch)
        results.append([penalties, *torch.autograd.grad(penalties[0] + 2 * penalties[1], leaves)])
    assert all(values.any() for values in results[0])
    torch.testing.assert_close(*results, rtol=1e-6, atol=1e-8)
