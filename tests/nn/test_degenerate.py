"""What a training loop does to a cell by accident, and the modes that it runs in."""

import pytest
import reference
import torch

import torch_ellipsoids as te


@pytest.mark.parametrize("first", [0.0, -0.1])
def test_a_batch_with_a_flat_or_mirrored_particle_equals_its_cell(first):
    centers = torch.tensor([[0.2, 0.3, 0.4], [0.7, 0.6, 0.9]])
    axes = torch.tensor([[first, 0.2, 0.15], [0.1, 0.2, 0.15]], requires_grad=True)
    cell = centers, axes, torch.eye(3).repeat(2, 1, 1)
    alone = te.FourierS2(3)(te.Geometry(*cell, torch.ones(3)))
    batched = te.FourierS2(3)(te.Geometry(*(x[None] for x in cell), torch.ones(3)))[0]
    torch.testing.assert_close(batched, alone)
    torch.testing.assert_close(*(torch.autograd.grad(x.sum(), axes) for x in (batched, alone)))


def test_a_diverged_cell_gives_nan_on_a_grid_too():
    cell = te.Geometry.of(reference.loose_cell(3))
    lost = cell._replace(semi_axes=cell.semi_axes.detach() * torch.nan)
    assert te.FourierS2(6, exact=False)(lost).isnan().any()


def test_measuring_works_in_inference_mode_on_two_threads():
    cell, before = reference.packed_cell(125, 0.1), torch.get_num_threads()
    wanted = te.characterize(cell).s2.values
    torch.set_num_threads(2)
    try:
        with torch.inference_mode():
            assert (te.characterize(cell).s2.values == wanted).all()
    finally:
        torch.set_num_threads(before)
