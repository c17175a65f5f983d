import numpy as np
import pytest
import reference
import torch
from scipy import ndimage

import torch_ellipsoids as te


def lens(distances, radius):
    return np.pi / 12 * (4 * radius + distances) * np.maximum(2 * radius - distances, 0) ** 2


def test_the_voxelizer_is_a_blurred_image_with_the_exact_fraction():
    cell = reference.packed_cell(8, 0.25, box=(1, 1.25, 0.75))
    image = te.Voxelizer((32, 40, 24))(cell).detach().numpy()
    assert image.mean() == pytest.approx(0.25, rel=1e-12) and 0 <= image.min() < image.max() <= 1
    fine = ndimage.gaussian_filter(
        reference.image(cell, (160, 200, 120)).astype(float), 3, mode="wrap"
    )
    np.testing.assert_allclose(image, fine[2::5, 2::5, 2::5], atol=0.05)
    cell.centers.data[:, 0] += 3 / 32
    np.testing.assert_allclose(
        te.Voxelizer((32, 40, 24))(cell).detach(), np.roll(image, 3, 0), atol=1e-12
    )


def test_radial_directional_and_cluster_correlation_of_two_spheres():
    cell = te.Ellipsoids([[0.2, 0.2, 0.2], [0.2, 0.2, 0.55]], [[0.12] * 3] * 2)
    r = np.linspace(0.03, 0.45, 15)
    own = 2 * lens(r, 0.12)
    x, _, z = te.DirectionalS2(r, modes=40)(cell).detach()
    np.testing.assert_allclose(x, own, atol=1e-4)
    np.testing.assert_allclose(
        z, own + lens(np.abs(r - 0.35), 0.12) + lens(0.65 - r, 0.12), atol=3e-4
    )
    np.testing.assert_allclose(te.RadialS2(r[:3], 40)(cell).detach(), own[:3], atol=1e-4)
    np.testing.assert_allclose(
        te.ClusterCorrelation(40).real_space(cell, 100).detach()[0, 0, 3:46:3], own, atol=1e-4
    )


def test_the_distance_sees_a_correlation_that_the_marginals_hide():
    def cell(large_are_long):
        shapes = [[2, 1, 1], [2 ** (1 / 3)] * 3][:: 1 if large_are_long else -1]
        return te.Ellipsoids(np.zeros((2, 3)), np.multiply(shapes, [[2], [1]]))

    distance = te.FunctionalDistance(cell(True))
    twice = te.Ellipsoids(np.zeros((4, 3)), cell(True).semi_axes.repeat(2, 1).flip(0))
    assert distance(twice).item() == pytest.approx(0, abs=1e-12)
    assert distance(cell(False)) > 0.3


def test_the_distance_sees_orientation_and_no_unit():
    cell = reference.loose_cell(20)
    upright = [te.Ellipsoids(cell.centers, cell.semi_axes * unit) for unit in (1, 1e-6)]
    tilted = [
        te.Ellipsoids(cell.centers, cell.semi_axes * unit, cell.rotations) for unit in (1, 1e-6)
    ]
    first, second = (te.FunctionalDistance(a)(b) for a, b in zip(upright, tilted, strict=True))
    assert first > 0.01 and torch.isclose(first, second)
