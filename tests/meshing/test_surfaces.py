import numpy as np
import pytest
import reference
import trimesh

import torch_ellipsoids as te
from torch_ellipsoids.meshing.surfaces import inflation
from torch_ellipsoids.meshing.surfaces import watertight as surfaces
from torch_ellipsoids.meshing.surfaces.delaunay import triangulate

AXES = [[0.3, 0.2, 0.1]]
HARD = {
    "corner": (te.Ellipsoids([[0, 0, 0]], AXES), 8),
    "tangent inside": (te.Ellipsoids([[0.3, 0.5, 0.9]], AXES), 1),
    "through its poles": (te.Ellipsoids([[0.5, 1, 0.5]], AXES), 2),
    "tangent to an edge": (te.Ellipsoids([[0.5, 0.15, 0.2]], [[0.25] * 3]), 3),
    "on a corner's point": (te.Ellipsoids([[0.1, 0.2, 0.2]], [[0.3] * 3]), 7),
    "barely cut": (te.Ellipsoids([[0.3 - 1e-9, 0.5, 0.5]], AXES), 1),
    "touching": (te.Ellipsoids([[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]], [[0.25] * 3] * 2), 2),
    "longer than the cell": (
        te.Ellipsoids.from_tait_bryan([[0.5] * 3], [[1.4, 0.05, 0.04]], [[0.1, 0.5, 0.3]]),
        None,
    ),
    "metres": (reference.packed_cell(30, 0.25, box=(1e-4, 2e-4, 1.5e-4)), None),
}


def read_back(cell, path, **options):
    te.export(cell, path, **options)
    mesh = trimesh.load_mesh(path)
    assert mesh.is_watertight and mesh.is_winding_consistent
    return mesh


@pytest.mark.parametrize("name", HARD)
def test_inclusions_and_matrix_are_watertight_and_fill_the_cell(name, tmp_path):
    cell, pieces = HARD[name]
    inclusions, matrix, whole = (
        read_back(cell, tmp_path / "a.stl", part=part) for part in surfaces.PARTS
    )
    box, volume = cell.box.numpy(), cell.volumes.sum().item()
    assert [inclusions.volume / volume, whole.volume / volume] == pytest.approx([1, 1], rel=2e-3)
    assert (inclusions.volume + matrix.volume) / box.prod() == pytest.approx(1, rel=1e-5)
    assert inclusions.body_count == (pieces or inclusions.body_count) and whole.body_count == len(
        cell
    )
    assert inclusions.vertices.min() >= 0 and (inclusions.vertices <= box * (1 + 1e-7)).all()


@pytest.mark.parametrize("suffix", ["obj", "ply", "glb"])
def test_other_formats_keep_a_cell_in_metres(suffix, tmp_path):
    cell = HARD["metres"][0]
    assert read_back(
        cell, tmp_path / f"a.{suffix}"
    ).volume / cell.volumes.sum().item() == pytest.approx(1, rel=1e-3)


def test_a_coarse_mesh_keeps_its_volume_and_never_closes_a_gap():
    cell = te.Ellipsoids([[0.3, 0.5, 0.5], [0.7001, 0.5, 0.5]], [[0.2] * 3] * 2)
    left, right = sorted(
        te.meshing.surface_mesh(cell, 0.2).split(), key=lambda body: body.bounds[0, 0]
    )
    assert left.bounds[1, 0] < right.bounds[0, 0]
    assert len(left.faces) < 200 and left.volume == pytest.approx(cell.volumes[0].item(), rel=1e-3)


def test_mesh_size_bounds_the_edges():
    assert (
        te.meshing.surface_mesh(HARD["corner"][0], 0.02, "whole").edges_unique_length.max() < 0.02
    )


def test_a_mesh_that_fails_its_checks_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(inflation, "MOST_INFLATION", 0.0)
    monkeypatch.setattr(surfaces, "POINT_BUDGET", 0)
    with pytest.raises(te.MeshError, match="miss their volume.*mesh_size="):
        te.export(HARD["corner"][0], tmp_path / "a.stl", part="whole")
    assert not list(tmp_path.iterdir())


def test_the_triangulation_keeps_an_edge_that_is_not_delaunay():
    points = np.r_[
        [[0, 0], [1, 0], [1, 1], [0, 1]], np.random.default_rng(0).uniform(0.01, 0.99, (200, 2))
    ]
    triangles = triangulate(points, np.array([[0, 1], [1, 2], [2, 3], [3, 0], [0, 2]]))
    areas = np.linalg.det(points[triangles[:, 1:]] - points[triangles[:, :1]]) / 2
    assert areas.min() > 0 and areas.sum() == pytest.approx(1)
    assert np.isin(triangles, [0, 2]).sum(1).tolist().count(2) == 2
