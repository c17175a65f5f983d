"""The fast ways to a surface, against Qhull and trimesh, and cells of several batches."""

import json

import numpy as np
import pytest
import reference
import torch
import trimesh

import torch_ellipsoids as te
from torch_ellipsoids.io.results import result_files
from torch_ellipsoids.meshing.surfaces import batches, leaks, watertight
from torch_ellipsoids.meshing.surfaces.cell import ScaledCell
from torch_ellipsoids.meshing.surfaces.hulls import hull
from torch_ellipsoids.meshing.surfaces.spheres import WIDEST_CIRCLE, sphere_mesh
from torch_ellipsoids.meshing.surfaces.spirals import spiral_shells


def as_set(triangles):
    return {tuple(np.roll(row, -row.argmin())) for row in triangles}


@pytest.mark.parametrize("count", [24, 25, 47, 64, 81, 400, 1290, 5161])
def test_the_spirals_triangles_are_its_convex_hull(count):
    u, triangles = sphere_mesh(count)
    assert as_set(triangles) == as_set(hull(u)) and len(triangles) == 2 * count - 4
    cosines = (trimesh.triangles.normals(u[triangles])[0] * u[triangles[:, 0]]).sum(1)
    assert 2 * np.arccos(cosines.min()) * count**0.5 < WIDEST_CIRCLE


def test_each_wrapped_piece_is_its_convex_hull():
    scaled = ScaledCell.of(reference.packed_cell(12, 0.25, box=(1, 0.8, 0.5)))
    shells = spiral_shells(scaled, np.resize([64, 203, 512], 12), cut=True)
    curved = shells.curved()
    assert shells.pieces[-1] > 24
    for piece in range(shells.pieces[-1] + 1):
        rows = np.flatnonzero(shells.pieces == piece)
        expected = rows[hull(shells.u[rows])]
        # A flat cap has many triangulations.
        flat = np.bitwise_and.reduce(shells.faces[expected], 1) > 0
        assert as_set(curved[shells.pieces[curved[:, 0]] == piece]) == as_set(expected[~flat])


def test_a_file_of_many_batches_is_trimeshs_on_any_number_of_threads(tmp_path, monkeypatch):
    monkeypatch.setattr(watertight, "POINT_BUDGET", 0)
    monkeypatch.setattr(batches, "BATCH_POINTS", 300)
    cell, path, threads = (
        reference.packed_cell(60, 0.25),
        tmp_path / "a.stl",
        torch.get_num_threads(),
    )
    torch.set_num_threads(3)
    try:
        assert "coarse" in te.export(cell, path).notes[0]
    finally:
        torch.set_num_threads(threads)
    ours, theirs = path.read_bytes(), te.meshing.surface_mesh(cell).export(file_type="stl")
    facet = np.dtype([("numbers", "<f4", 12), ("attributes", "<u2")])
    numbers = [np.frombuffer(content, facet, offset=84)["numbers"] for content in (ours, theirs)]
    assert ours[:84] == theirs[:84] and np.allclose(*numbers, rtol=0, atol=1e-7)
    mesh = trimesh.load_mesh(path)
    assert mesh.is_watertight and mesh.volume == pytest.approx(0.25, rel=2e-4)
    result = te.reconstruct(te.population(1.0, 2.0, volume_fraction=0.1), count=3)
    assert "coarse" in json.loads(result_files(result)["summary.json"])["notes"][-1]


@pytest.mark.parametrize("batch_points", [64, 10_000])
def test_a_repeated_particle_is_refused_within_a_batch_and_across_two(monkeypatch, batch_points):
    monkeypatch.setattr(watertight, "POINT_BUDGET", 0)
    monkeypatch.setattr(batches, "BATCH_POINTS", batch_points)
    with pytest.raises(te.MeshError, match="not watertight"):
        te.meshing.surface_mesh(te.Ellipsoids([[0.5] * 3] * 2, [[0.2] * 3] * 2))


def test_spheres_of_different_batches_may_touch_on_a_face(monkeypatch):
    monkeypatch.setattr(watertight, "POINT_BUDGET", 0)
    monkeypatch.setattr(batches, "BATCH_POINTS", 64)
    cell = te.Ellipsoids(np.array(list(np.ndindex(3, 3, 1))) / 3, np.full((9, 3), 1 / 6))
    mesh = te.meshing.surface_mesh(cell)
    count = len(mesh.vertices)
    assert len(mesh.process().vertices) < count and mesh.is_watertight


def test_the_check_sees_holes_and_turned_triangles_but_allows_a_common_point():
    u, triangles = sphere_mesh(64)
    assert leaks.watertight(u, triangles) and not leaks.watertight(u, triangles[1:])
    assert not leaks.watertight(u, np.r_[triangles[1:], triangles[:1, ::-1]])
    touching = [u, 2 * u[0] - u]
    assert leaks.watertight(np.concatenate(touching), np.r_[triangles, 64 + triangles[:, ::-1]])
    marks = [(leaks.point_hashes(points), np.full(64, k)) for k, points in enumerate(touching)]
    assert not leaks.share_edges(marks)
