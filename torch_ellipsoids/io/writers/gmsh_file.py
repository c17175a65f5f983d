"""Gmsh's `.msh`, in version 2.2, which is the one that most solvers read."""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ...arrays import Array
from ...meshing import VolumeMesh

# For each kind: Gmsh's numbers of it and of its faces, its order of nodes, and its faces' nodes.
KINDS = {
    "tetra": (4, 2, [0, 1, 2, 3], [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]),
    "tetra10": (
        11,
        9,
        [0, 1, 2, 3, 4, 5, 6, 7, 9, 8],
        [[1, 2, 3, 5, 9, 8], [0, 3, 2, 7, 9, 6], [0, 1, 3, 4, 8, 7], [0, 2, 1, 6, 5, 4]],
    ),
    "hexahedron": (
        5,
        3,
        list(range(8)),
        [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [2, 3, 7, 6], [0, 4, 7, 3], [1, 2, 6, 5]],
    ),
}
# Physical groups: 1 and 2 are the phases, and the faces follow from this number.
FIRST_FACE = 11


def _groups(mesh: VolumeMesh) -> Iterator[tuple[int, int, str, int, Array]]:
    """The dimension, number, name, element type and elements of each physical group."""
    solid, flat, order, faces = KINDS[mesh.kind]
    for number, (axis, far) in enumerate(np.ndindex(3, 2), FIRST_FACE):
        on_face = mesh.points[:, axis] == far * mesh.box[axis]
        rows, sides = np.nonzero(on_face[mesh.elements][:, faces].all(2))
        yield (
            2,
            number,
            "xyz"[axis] + ("min", "max")[far],
            flat,
            mesh.elements[rows[:, None], np.take(faces, sides, 0)],
        )
    yield 3, 1, "matrix", solid, mesh.elements[mesh.labels == 0][:, order]
    yield 3, 2, "inclusions", solid, mesh.elements[mesh.labels > 0][:, order]


def _periodic(mesh: VolumeMesh) -> Iterator[str]:
    yield "$Periodic\n3"
    for axis in range(3):
        near, far = (
            nodes[np.lexsort(mesh.points[nodes].T)] + 1
            for nodes in (mesh.face_nodes(axis, side) for side in (False, True))
        )
        translation = np.eye(4)
        translation[axis, 3] = mesh.box[axis]
        yield f"2 {FIRST_FACE + 2 * axis + 1} {FIRST_FACE + 2 * axis}"
        yield f"Affine {' '.join(map(repr, translation.ravel().tolist()))}\n{len(far)}"
        yield from (f"{a} {b}" for a, b in zip(far.tolist(), near.tolist(), strict=True))
    yield "$EndPeriodic"


def _lines(mesh: VolumeMesh) -> Iterator[str]:
    groups, number = [group for group in _groups(mesh) if len(group[4])], 0
    yield f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(groups)}"
    yield from (f'{dimension} {tag} "{name}"' for dimension, tag, name, _, _ in groups)
    yield f"$EndPhysicalNames\n$Nodes\n{len(mesh.points)}"
    yield from (f"{k} {x!r} {y!r} {z!r}" for k, (x, y, z) in enumerate(mesh.points.tolist(), 1))
    yield f"$EndNodes\n$Elements\n{sum(len(group[4]) for group in groups)}"
    for _, tag, _, kind, elements in groups:
        row = f"%d {kind} 2 {tag} {tag}" + " %d" * elements.shape[1]
        yield from (
            row % (k, *nodes) for k, nodes in enumerate((elements + 1).tolist(), number + 1)
        )
        number += len(elements)
    yield "$EndElements"
    yield from _periodic(mesh)


def write_gmsh(mesh: VolumeMesh, stream: BinaryIO) -> None:
    stream.writelines(f"{line}\n".encode() for line in _lines(mesh))
