import numpy as np
import pytest
import reference
import torch
from torch.autograd import gradcheck

import torch_ellipsoids as te


def test_a_laminate_has_its_two_means():
    image = np.zeros((4, 10, 6), bool)
    image[:, :3] = True
    along, across = 0.7 + 0.3 * 50, 1 / (0.7 + 0.3 / 50)
    np.testing.assert_allclose(
        te.homogenize(image, 50, voxel_size=(1, 2, 3)), np.diag([along, across, along]), atol=1e-9
    )


@pytest.mark.parametrize("contrast", [0.01, 10, 100])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_dilute_sphere_agrees_with_maxwell(contrast, dtype):
    cell = te.Ellipsoids([[0.3, 0.9, 0.5]], [[0.22] * 3]).to(dtype)
    share = cell.volume_fraction.item() * (contrast - 1) / (contrast + 2)
    np.testing.assert_allclose(
        te.homogenize(cell, contrast).detach(),
        np.eye(3) * (1 + 2 * share) / (1 - share),
        atol=0.005,
    )


def test_a_tilted_rod_conducts_best_along_itself():
    cell = te.Ellipsoids.from_tait_bryan([[0.5] * 3], [[0.3, 0.08, 0.08]], [[0.2, 0.5, 0.6]])
    direction = torch.linalg.eigh(te.homogenize(cell, 100, 32))[1][:, 2]
    assert abs(direction @ cell.rotations[0, :, 0]) > 0.995


def test_it_agrees_with_the_referee_on_the_same_voxels(referee):
    mask = reference.image(reference.packed_cell(10, 0.25), 32)
    np.testing.assert_allclose(
        te.homogenize(mask).diag(),
        [referee.conductivity(mask, axis) for axis in range(3)],
        rtol=1e-5,
    )


def test_gradcheck_in_the_image_and_no_second_derivative():
    image = torch.from_numpy(np.random.default_rng(0).uniform(0.1, 0.9, (3, 4, 3))).requires_grad_()
    assert gradcheck(te.homogenize, image)
    for loss in (torch.sum, torch.norm):
        (slope,) = torch.autograd.grad(loss(te.homogenize(image)), image, create_graph=True)
        with pytest.raises(RuntimeError, match="only once"):
            torch.autograd.grad(slope.sum(), image)


def test_gradcheck_in_the_box():
    *shapes, box = (values.detach() for values in reference.packed_cell(3, 0.15).geometry())
    box = (box * torch.tensor([1, 1.1, 1.2])).requires_grad_()
    assert gradcheck(lambda box: te.homogenize(te.Geometry(*shapes, box), 10, (8, 8, 8)), box)


def test_each_cell_of_a_batch_gets_the_grid_of_its_own_box():
    cells = [reference.packed_cell(4, 0.1, box=box) for box in ((1, 1, 2), (2, 1, 1))]
    looped = torch.stack([te.homogenize(cell, 10, 16) for cell in cells])
    torch.testing.assert_close(te.homogenize(te.Ellipsoids.stack(cells), 10, 16), looped)


def test_compare_solves_both_on_voxels_of_one_size():
    cell = reference.packed_cell(20, 0.15, box=40.0)
    both = te.compare(cell, te.Scan(reference.image(cell, 40), periodic=True), contrast=20)
    np.testing.assert_allclose(both.cell.conductivity, both.source.conductivity, atol=1e-4)
    with pytest.raises(te.InputError, match="no positions"):
        te.compare(cell, te.characterize(cell), contrast=20)
