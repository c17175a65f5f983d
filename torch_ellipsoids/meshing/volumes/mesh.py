"""A periodic volume mesh, and the measures of its quality."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array
from ...functional.threads import in_threads
from ...functional.triangles import compacted, cone_volumes, edge_keys, normal_columns

# The edges of a tetrahedron, in the order of their middle nodes in VTK and Abaqus.
EDGES = np.array([[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]])
# Its faces, each opposite the corner of its number and facing outwards.
FACES = np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])
ELEMENT_NAMES = {4: "tetra", 10: "tetra10", 8: "hexahedron"}
# Elements are measured this many at a time, which stay in the processor's cache.
BLOCK_ELEMENTS = 8192


def _in_blocks(measure: Callable[[Array], Array], points: Array, elements: Array) -> Array:
    """`measure` of each element's corners (3, 4, E), by coordinate, corner and element."""
    columns = np.ascontiguousarray(points.T)
    blocks = np.array_split(elements[:, :4], 1 + len(elements) // BLOCK_ELEMENTS)
    return np.concatenate(in_threads(lambda rows: measure(columns.take(rows.T, 1)), blocks))


def tetrahedron_volumes(points: Array, elements: Array) -> Array:
    return _in_blocks(lambda at: cone_volumes(at[:, 1:] - at[:, :1]), points, elements)


def _smallest_dihedrals(corners: Array) -> Array:
    normals = [normal_columns(corners[:, face]) for face in FACES]
    normals = [n / np.sqrt(np.einsum("ae,ae->e", n, n)).clip(1e-300) for n in normals]
    cosines = [np.einsum("ae,ae->e", n, m) for n, m in itertools.combinations(normals, 2)]
    return np.degrees(np.arccos(-np.min(cosines, 0).clip(-1, 1)))


def smallest_dihedrals(points: Array, elements: Array) -> Array:
    """(E,): the smallest angle between two faces of each tetrahedron, in degrees."""
    return _in_blocks(_smallest_dihedrals, points, elements)


@dataclass(frozen=True, eq=False)
class VolumeMesh:
    """A mesh of the box from the origin to `box`, whose opposite faces match node for node.

    Attributes:
        points: (V, 3).
        elements: (E, 4), (E, 10) or (E, 8), numbered from 0 in VTK's order.
        labels: (E,), 0 in the matrix and i + 1 in ellipsoid i.
        shift: (3,), by which the ellipsoids were moved. In a periodic cell that changes nothing.
    """

    points: Array = field(repr=False)
    elements: Array = field(repr=False)
    labels: Array = field(repr=False)
    box: Array
    shift: Array
    unit: str | None = None

    @property
    def kind(self) -> str:
        """The elements' name in meshio."""
        return ELEMENT_NAMES[self.elements.shape[1]]

    def smallest_dihedrals(self) -> Array:
        """(E,), in degrees."""
        if self.kind == "hexahedron":
            return np.full(len(self.elements), 90.0)
        return smallest_dihedrals(self.points / self.box.max(), self.elements)

    def face_nodes(self, axis: int, far: bool) -> Array:
        return np.flatnonzero(self.points[:, axis] == far * self.box[axis])

    def masters(self) -> Array:
        """(V,): each node's periodic copy on the faces through the origin, or the node itself.

        Raises a KeyError if one has none.
        """
        far = self.points == self.box
        masters = np.arange(len(self.points))
        near = np.flatnonzero((self.points == 0).any(1) & ~far.any(1))
        known = dict(zip(map(tuple, self.points[near].tolist()), near.tolist(), strict=True))
        masters[far.any(1)] = [
            known[tuple(p)] for p in np.where(far, 0, self.points)[far.any(1)].tolist()
        ]
        return masters

    def without_inclusions(self) -> VolumeMesh:
        points, elements = compacted(self.points, self.elements[self.labels == 0])
        return replace(self, points=points, elements=elements, labels=np.zeros(len(elements), int))

    def quadratic(self) -> VolumeMesh:
        """With a node in the middle of each edge. Edges stay straight, so no element can invert."""
        keys, index = np.unique(
            edge_keys(self.elements[:, EDGES].reshape(-1, 2)), return_inverse=True
        )
        middles = (self.points[keys >> 32] + self.points[keys & 0xFFFFFFFF]) / 2
        elements = np.c_[self.elements, len(self.points) + index.reshape(-1, 6)]
        return replace(self, points=np.r_[self.points, middles], elements=elements)
