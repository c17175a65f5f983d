"""Tetrahedra of unions and cylinders, against closed forms and the benchmark's own checks."""

import numpy as np
import pytest
from benchmarks.random_meshes import check_tetrahedra

import torch_ellipsoids as te
from torch_ellipsoids.meshing import tetrahedral_mesh
from torch_ellipsoids.meshing.bodies import MixedCell
from torch_ellipsoids.meshing.carving import carved
from torch_ellipsoids.meshing.carving.shares import kept_volumes
from torch_ellipsoids.meshing.volumes.mesh import FACES


def checked(cell, *options):
    mesh = tetrahedral_mesh(cell, *options)
    angles = check_tetrahedra(mesh.points, mesh.elements, mesh.labels, mesh.shift, cell)[1]
    assert angles.min() > 2 and (angles > 10).mean() > 0.998
    return mesh


def between(mesh, first, second):
    """The corners (T, 3, 3) of the triangles that part two labels."""
    one, other = (
        {*map(frozenset, mesh.elements[mesh.labels == label][:, FACES].reshape(-1, 3).tolist())}
        for label in (first, second)
    )
    return mesh.points[list(map(list, one & other))]


def area_vectors(corners):
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


@pytest.mark.parametrize("order", [1, 2])
def test_a_union_meshes(touching, order):
    assert checked(touching, 15, order).elements.shape[1] == (4, 10)[order - 1]


def test_long_cylinders_mesh_with_their_gap_and_their_flat_ends(mixed):
    mesh = checked(mixed, 0.25)
    normals = area_vectors(between(mesh, 0, 2))
    along = np.abs(normals @ mixed.rotations[1, :, 0].detach().numpy())
    flat = along > 0.99 * np.linalg.norm(normals, axis=1)
    assert along[flat].sum() == pytest.approx(2 * np.pi * 0.08**2, rel=0.08)


@pytest.mark.parametrize("neck", [0.04, 0.1])
def test_a_neck_keeps_its_area(neck):
    direction = np.array([2, 1, 2]) / 3
    centers = np.outer([0, 2 * np.sqrt(0.2**2 - neck**2)], direction)
    cell = te.Ellipsoids(centers, [[0.2] * 3] * 2, phases=["a", "b"], phase=[1, 2], contacts=True)
    area = np.abs(area_vectors(between(checked(cell, 0.25), 1, 2)) @ direction).sum()
    assert area == pytest.approx(np.pi * neck**2, rel=0.12)


def test_a_scarce_phase_is_checked_against_an_accurate_volume():
    small, large = 0.03, 0.3
    centers, radii = [[0.2, 0.5, 0.5], [0.5] * 3, [0.9, 0.5, 0.5]], [small, large, 0.15]
    cell = te.Ellipsoids(centers, np.outer(radii, [1, 1, 1]), phases=["a", "b"], phase=[1, 2, 2])
    kept = kept_volumes(MixedCell.of(cell), np.array([[0, 1], [1, 2]]))
    lens = np.pi * small**3 * (2 / 3 - small / large / 4)  # Its centre is on the large ball.
    assert kept[0] == pytest.approx(4 / 3 * np.pi * small**3 - lens, rel=1e-3)


def test_a_gap_far_narrower_than_the_elements_stays_open():
    centers = [[0.5, 0.3, 0.5], [0.6, 0.50001, 0.5]]
    cell = te.Ellipsoids.from_cylinders(centers, [[1, 0, 0], [1, 0, 1]], [0.6, 0.6], [0.1, 0.1], 1)
    mesh = tetrahedral_mesh(cell, 0.25)
    check_tetrahedra(mesh.points, mesh.elements, mesh.labels, mesh.shift, cell)


def test_a_mesh_that_loses_a_particle_is_refused_with_a_pointer_to_bricks(monkeypatch, tmp_path):
    def forgetful(mesh, *given, carve=carved.carve):
        carve(mesh, *given)
        mesh.labels[mesh.labels == 2] = 0

    monkeypatch.setattr(carved, "carve", forgetful)
    cell = te.Ellipsoids([[0.2] * 3, [0.7] * 3], [[0.3] * 3, [0.04] * 3], contacts=True)
    with pytest.raises(te.MeshError, match="particle 2 is -100% off.*bricks with resolution="):
        te.export(cell, tmp_path / "cell.vtu", mesh_size=0.25)
    assert not list(tmp_path.iterdir())


def test_a_particle_is_joined_to_its_own_image():
    ball = te.Ellipsoids([[0.5] * 3], [[0.55] * 3], contacts=True)
    endless = te.Ellipsoids.from_cylinders([[0.3] * 3], [[0, 1, 0]], [1.0], [0.2], 1.0)
    endless.contacts = True
    checked(ball, 0.15)
    mesh = tetrahedral_mesh(endless)
    check_tetrahedra(mesh.points, mesh.elements, mesh.labels, mesh.shift, endless)
    normals = area_vectors(between(mesh, 0, 1))
    facing = np.abs(normals[:, 1]) > 0.5 * np.linalg.norm(normals, axis=1)
    assert np.abs(normals[facing, 1]).sum() < 0.1 * np.pi * 0.2**2  # Two open ends are 20 times it.
