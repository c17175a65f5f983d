"""Binary STL, written a batch at a time. Importing trimesh takes longer than most such files."""

from __future__ import annotations

from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from ...arrays import Array
from ...functional.triangles import corner_columns, normal_columns

STL_HEADER = 80
FACET = np.dtype([("normal", "<f4", 3), ("corners", "V36"), ("attributes", "<u2")])


def _facets(points: Array, triangles: Array) -> Array:
    facets = np.zeros(len(triangles), FACET)
    corners = np.asarray(points, "<f4").take(triangles.ravel(), 0)
    facets["corners"] = corners.reshape(-1, 9).view("V36").ravel()
    normals = normal_columns(corner_columns(points, triangles))
    facets["normal"] = (normals / np.sqrt(np.einsum("at,at->t", normals, normals)).clip(1e-300)).T
    return facets


def write_stl(
    batches: Iterable[tuple[Array, Array]], stream: BinaryIO, header: bytes = bytes(STL_HEADER)
) -> None:
    """Each batch is points and their triangles. The stream is new, and must be able to seek."""
    stream.write(header + bytes(4))
    count = 0
    for points, triangles in batches:
        stream.write(_facets(points, triangles).data)
        count += len(triangles)
    stream.seek(STL_HEADER)
    stream.write(count.to_bytes(4, "little"))
