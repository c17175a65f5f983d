"""Watertight surface meshes: the inclusions cut and wrapped, the matrix, or whole particles."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ...errors import InputError, MeshError
from ...functional.threads import in_threads
from ...functional.triangles import compacted, cone_volumes, corner_columns, merged
from ...messages import by_audience, option, two_digits
from ...nn import Ellipsoids
from ...progress import stage
from ...shapes import ELLIPSOID
from ...shapes.phases import check_phase_number
from ..bodies import MixedCell, separate_ellipsoids
from ..solids.booleans import boolean_surface
from ..solids.polyhedra import BOOLEAN_POINT_BUDGET, polyhedra
from .batches import BatchMesh, SurfaceBatch, plan_batches
from .cell import ScaledCell
from .faces import enclose
from .leaks import point_hashes, share_edges, watertight
from .spheres import FEWEST_POINTS, LONGEST_EDGE, point_counts, sphere_mesh

if TYPE_CHECKING:
    import trimesh

# Points and their triangles, for a few particles at a time.
Meshes = Generator[tuple[Array, Array], None, None]

PARTS = "inclusions", "matrix", "whole"
# By default the cell gets about this many points.
POINT_BUDGET = 200_000
# This many batches are meshed, and held in memory, at a time.
HELD_BATCHES = 8
# The volume that a mesh may miss. One that does is made again with four times the points.
SURFACE_VOLUME_TOLERANCE = 2e-3
# A single particle gets this many tries, which take the fewest points to enough without bulging.
REFINEMENTS = 5
# On a semi-axis under this share of the cell, float32 may merge neighbouring points.
FLOAT32_SEMI_AXIS = 1e-6


def check_mesh_size(mesh_size: float | None) -> None:
    if mesh_size is not None and not 0 < mesh_size < math.inf:
        raise InputError(f"{option('mesh_size')} must be a positive length; got {mesh_size}")


def fineness_notes(cell: Ellipsoids) -> tuple[str, ...]:
    """A note if the cell has so many particles that they get the coarsest surfaces by default."""
    if len(cell) * FEWEST_POINTS <= (BOOLEAN_POINT_BUDGET if cell.contacts else POINT_BUDGET):
        return ()
    return (
        f"To keep the file small, the surfaces of this many particles are coarse: from "
        f"{2 * FEWEST_POINTS - 4} triangles each, with their true volume. In an export, "
        f"{option('mesh_size')} sets another fineness.",
    )


def _missed_volume(scaled: ScaledCell, counts: Array) -> MeshError:
    longest = (LONGEST_EDGE * scaled.semi_axes.max(1) / np.sqrt(counts)).max() * scaled.scale
    return MeshError(
        f"the surfaces miss their volume. Give {option('mesh_size', two_digits(longest / 3))}."
    )


def _leak(scaled: ScaledCell, part: str) -> MeshError:
    fault = "the surfaces are not watertight in float32"
    if (thinnest := scaled.semi_axes.min()) < FLOAT32_SEMI_AXIS:
        length = thinnest * scaled.scale
        return MeshError(f"{fault}: a semi-axis of {length:.3g} is too short for so large a cell")
    advice = f"another {option('mesh_size')}" if part == "whole" else option("part", "whole")
    return MeshError(f"{fault}. Try {advice}.")


def _sound_mesh(batch: SurfaceBatch) -> tuple[BatchMesh, float]:
    """A watertight mesh, and the volume that it has too much."""
    allowed = SURFACE_VOLUME_TOLERANCE * batch.volumes
    for last in (False, True):
        mesh = batch.mesh()
        closed, missed = watertight(mesh.points, mesh.triangles), mesh.volumes() - batch.volumes
        if closed and (last or abs(missed.sum()) < allowed.sum()):
            return mesh, missed.sum()
        batch = batch.refined((np.abs(missed) > allowed) | (not closed))
    raise _leak(batch.scaled, batch.part)


def _inclusions(scaled: ScaledCell, counts: Array, part: str, rows: slice) -> Meshes:
    """Of the ellipsoids in `rows`, which keep clear of all the others."""
    with stage("meshing surfaces", len(counts[rows])) as running:
        batches, missed, marks = plan_batches(scaled, counts, part, rows), 0.0, []
        for first in range(0, len(batches), HELD_BATCHES):
            held = batches[first : first + HELD_BATCHES]
            for batch, (mesh, excess) in zip(held, in_threads(_sound_mesh, held), strict=True):
                missed += excess
                marks.append((point_hashes(mesh.points), mesh.pieces.astype(np.int32)))
                yield mesh.points * scaled.scale, mesh.triangles
                running.advance(len(batch.counts))
        if share_edges(marks):
            raise _leak(scaled, part)
    if not abs(missed) < SURFACE_VOLUME_TOLERANCE * scaled.volumes[rows].sum():
        raise _missed_volume(scaled, counts)


def _matrix_mesh(scaled: ScaledCell, counts: Array) -> tuple[Array, Array]:
    wanted = scaled.box.prod() - scaled.volumes.sum()
    for refinement in (1, 4):
        batches = plan_batches(scaled, refinement * counts, "matrix")
        meshes = in_threads(lambda batch: batch.mesh()[:2], batches)
        points, inner, faces, in_matrix = enclose(*merged(meshes), scaled.box)
        points, triangles = compacted(points, np.r_[inner[:, ::-1], faces[in_matrix]])
        closed = watertight(points, triangles)
        missed = cone_volumes(corner_columns(points, triangles)).sum() - wanted
        if closed and abs(missed) < SURFACE_VOLUME_TOLERANCE * scaled.volumes.sum():
            return points * scaled.scale, triangles
    raise _missed_volume(scaled, counts) if closed else _leak(scaled, "matrix")


def _matrix(scaled: ScaledCell, counts: Array) -> Meshes:
    with stage("meshing surfaces"):
        yield _matrix_mesh(scaled, counts)


def _by_booleans(cell: Ellipsoids, mesh_size: float | None, part: str, phase: int | None) -> Meshes:
    yield boolean_surface(cell, mesh_size, part, phase)


def surface_batches(
    cell: Ellipsoids, mesh_size: float | None, part: str, phase: int | None = None
) -> Meshes:
    """`surface_mesh` in batches, to save memory. Bad options are refused at once.

    The checks on the whole mesh come after the last batch, so keep nothing until that is passed.
    """
    if part not in PARTS:
        raise InputError(f"{option('part')} must be one of {', '.join(PARTS)}; got {part!r}")
    check_mesh_size(mesh_size)
    cell.require_single()
    if phase is not None:
        check_phase_number(phase, cell.phases)
        if part == "matrix" or not (cell.phase == phase).any():
            raise InputError(f"the {part} mesh holds no particle of phase {phase}")
    if not separate_ellipsoids(cell):
        return _by_booleans(cell, mesh_size, part, phase)
    scaled, rows = ScaledCell.of(cell), slice(0, len(cell))
    if phase is not None:
        others = (cell.phase != phase).cpu().numpy()
        scaled, rows = scaled.take(np.argsort(others, kind="stable")), slice(0, (~others).sum())
    if part == "matrix" and cell.smallest_gap() < -1e-9 * scaled.scale:
        raise InputError(
            "the ellipsoids overlap, so the matrix has no mesh; "
            + by_audience(
                python="te.separate parts them",
                command_line=f"reconstruct with this file as {option('init')} to part them",
            )
        )
    counts = point_counts(scaled.semi_axes.max(1) * scaled.scale, mesh_size, POINT_BUDGET)
    return _matrix(scaled, counts) if part == "matrix" else _inclusions(scaled, counts, part, rows)


def surface_mesh(
    cell: Ellipsoids,
    mesh_size: float | None = None,
    part: str = "inclusions",
    phase: int | None = None,
) -> trimesh.Trimesh:
    """A watertight mesh with the true volume, whose edges on the particles are under `mesh_size`.

    `part` is "inclusions", cut at the cell's faces, wrapped round and capped; "matrix", the rest
    of the cell; or "whole", each particle uncut. `phase`, from 1, keeps only its own particles.
    A cell with contacts gives the surface of its union. Raises a MeshError if it fails its checks.
    """
    import trimesh  # Half a second, which an STL file does without.

    batches = list(surface_batches(cell, mesh_size, part, phase))
    return trimesh.Trimesh(*merged(batches), process=False)


def _particles(batch: SurfaceBatch) -> list[tuple[Array, Array]]:
    for _ in range(REFINEMENTS):
        mesh = batch.mesh()
        volumes = mesh._replace(points=mesh.points - batch.scaled.centers[mesh.owners]).volumes()
        # A particle that touches others may not bulge towards them, and makes up for it in points.
        if not (short := np.abs(volumes / batch.volumes - 1) > SURFACE_VOLUME_TOLERANCE).any():
            break
        batch = batch.refined(short)
    else:
        raise _missed_volume(batch.scaled, batch.counts // 4)
    points = np.split(mesh.points, np.cumsum(batch.counts)[:-1])
    meshes = [(own, sphere_mesh(len(own))[1].copy()) for own in points]
    if not all(watertight(*own) for own in meshes):
        raise _leak(batch.scaled, "whole")
    return meshes


def particle_meshes(cell: Ellipsoids, mesh_size: float | None = None) -> list[trimesh.Trimesh]:
    """One watertight mesh for each particle: uncut, in its place, and with its true volume."""
    import trimesh

    check_mesh_size(mesh_size)
    if any(phase.shape != ELLIPSOID for phase in cell.phases):
        bodies = MixedCell.of(cell)
        return [
            trimesh.Trimesh(
                (center + shape.points) * bodies.scale, shape.triangles.copy(), process=False
            )
            for center, shape in zip(bodies.centers, polyhedra(bodies, mesh_size), strict=True)
        ]
    scaled = ScaledCell.of(cell)
    counts, meshes = (
        point_counts(scaled.semi_axes.max(1) * scaled.scale, mesh_size, POINT_BUDGET),
        [],
    )
    with stage("meshing surfaces", len(counts)) as running:
        for batch in plan_batches(scaled, counts, "whole"):
            for points, triangles in _particles(batch):
                meshes.append(trimesh.Trimesh(points * scaled.scale, triangles, process=False))
                running.advance()
    return meshes
