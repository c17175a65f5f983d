"""Conversions between rotation matrices, quaternions and the paper's Tait-Bryan angles.

Matrices are (..., 3, 3) and act on column vectors. Quaternions are (..., 4), scalar first.
"""

import math

import torch
from torch import Tensor

# Below this squared angle two terms of the series of cos and sinc are exact in float64.
SMALL_SQUARED_ANGLE = 1e-8


def quaternion_to_rotation(quaternions: Tensor) -> Tensor:
    """The rotation of each quaternion (w, x, y, z), which need not have unit length."""
    w, x, y, z = (quaternions / quaternions.norm(dim=-1, keepdim=True)).unbind(-1)
    entries = (
        *(1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        *(2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        *(2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )
    return torch.stack(entries, -1).unflatten(-1, (3, 3))


def rotation_to_quaternion(rotations: Tensor) -> Tensor:
    """Unit quaternions (w, x, y, z) with w >= 0."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = rotations.flatten(-2).unbind(-1)
    entries = (
        *(1 + xx + yy + zz, zy - yz, xz - zx, yx - xy),
        *(zy - yz, 1 + xx - yy - zz, xy + yx, xz + zx),
        *(xz - zx, xy + yx, 1 - xx + yy - zz, yz + zy),
        *(yx - xy, xz + zx, yz + zy, 1 - xx - yy + zz),
    )
    # This matrix is 4 q q^T: every row is a multiple of q, and the longest is the most accurate.
    outer = torch.stack(entries, -1).unflatten(-1, (4, 4))
    longest = outer.diagonal(dim1=-2, dim2=-1).argmax(-1)
    row = outer.take_along_dim(longest[..., None, None], -2).squeeze(-2)
    return torch.where(row[..., :1] < 0, -row, row) / row.norm(dim=-1, keepdim=True)


def rotation_vector_to_rotation(vectors: Tensor) -> Tensor:
    """The rotation about each vector (..., 3) by its length in radians; smooth through zero."""
    squared = (vectors**2).sum(-1, keepdim=True)
    small = squared < SMALL_SQUARED_ANGLE
    angle = torch.where(small, 1, squared).sqrt()
    scalar = torch.where(small, 1 - squared / 8, torch.cos(angle / 2))
    factor = torch.where(small, 0.5 - squared / 48, torch.sin(angle / 2) / angle)
    return quaternion_to_rotation(torch.cat([scalar, factor * vectors], -1))


def tait_bryan_to_rotation(angles: Tensor) -> Tensor:
    """R = Rx(a1) Ry(a2) Rz(a3) for angles (..., 3) in radians, as in the paper."""
    (c1, c2, c3) = angles.cos().unbind(-1)
    (s1, s2, s3) = angles.sin().unbind(-1)
    entries = (
        *(c2 * c3, -c2 * s3, s2),
        *(c1 * s3 + s1 * s2 * c3, c1 * c3 - s1 * s2 * s3, -s1 * c2),
        *(s1 * s3 - c1 * s2 * c3, s1 * c3 + c1 * s2 * s3, c1 * c2),
    )
    return torch.stack(entries, -1).unflatten(-1, (3, 3))


def rotation_to_tait_bryan(rotations: Tensor) -> Tensor:
    """Angles (..., 3) with R = Rx(a1) Ry(a2) Rz(a3) and |a2| <= pi / 2.

    At a2 = +-pi / 2 the split between a1 and a3 is arbitrary, but the rotation is still right.
    """
    _, _, xz, yx, yy, yz, zx, zy, zz = rotations.flatten(-2).unbind(-1)
    first = torch.atan2(-yz, zz)
    cosine, sine = first.cos(), first.sin()
    second = torch.atan2(xz, cosine * zz - sine * yz).clamp(-math.pi / 2, math.pi / 2)
    third = torch.atan2(cosine * yx + sine * zx, cosine * yy + sine * zy)
    return torch.stack([first, second, third], -1)
