"""One step of a cell's shapes towards wanted properties, along their gradient.

An ellipsoid is smoother than what it stands for, and S2 hardly sees narrow gaps. So cells of any
size can miss their source's properties, and all on one side. Moving the centres would mend that
too, but at five times the S2 error.
"""

from __future__ import annotations

from types import SimpleNamespace

import torch
from torch import Tensor

from ...homogenization import Properties, properties
from ...homogenization.estimates import entry_sizes
from ...homogenization.materials import Materials
from ...messages import option
from ...nn import Ellipsoids
from ...shapes import ELLIPSOID
from ..result import Result

# The most logarithmic stretch in one step: as a root mean square, and in any one particle.
TYPICAL_STRETCH, LONGEST_STRETCH = 0.2, 0.4
# All steps together may raise the mean aspect ratio by this factor. Beyond it, the particles would
# no longer stand for the source's, and a larger cell mostly needs less.
MOST_ELONGATION = 4 / 3
# The gradient only gives a direction, so its solve may be rough.
STEERING_TOLERANCE = 1e-3
# Particles whose mean aspect ratio is below this are meant to be balls, and stay so.
BALL_ASPECT = 1.01


def misses_of(found: Properties, wanted: Properties) -> dict[str, Tensor]:
    """Each entry's relative difference, with its sign."""
    ours = found.tensors()
    return {name: (ours[name] - x) / entry_sizes(name, x) for name, x in wanted.tensors().items()}


def _aspect(cell: Ellipsoids) -> float:
    ratios = cell.semi_axes.amax(1) / cell.semi_axes.amin(1)
    return float(ratios @ cell.volumes / cell.volumes.sum())


def can_be_steered(result: Result) -> bool:
    cell, settings = result.cell, result.settings
    free = settings.refine is not False and settings.method == "auto" and not cell.contacts
    return (
        free
        and all(each.shape == ELLIPSOID for each in cell.phases)
        and _aspect(cell) > BALL_ASPECT
    )


def is_overstretched(cell: Ellipsoids, drawn: Ellipsoids) -> bool:
    return _aspect(cell) > MOST_ELONGATION * _aspect(drawn)


def steering_warning(before: Result, after: Result, miss: float) -> str:
    return (
        f"With the source's own shapes, the cell's properties were {miss:.1%} off, and a smaller "
        f"cell's on the same side. So the particles were stretched, at equal volume, from a mean "
        f"aspect ratio of {_aspect(before.cell):.2f} to {_aspect(after.cell):.2f}. "
        f"{option('refine', False)} keeps their shapes."
    )


def _slopes(cell: Ellipsoids, materials: Materials, misses: dict[str, Tensor]) -> Tensor:
    """Of half the squared `misses`, by each particle's stretch (N, 3, 3) at equal volume."""
    centers, semi_axes, rotations, box = (values.detach() for values in cell.geometry())
    with torch.enable_grad():
        stretches = torch.zeros_like(rotations, requires_grad=True)
        # A frame that shrinks stretches its body. Unlike a turn, that also acts on a ball.
        bodies = SimpleNamespace(centers=centers, semi_axes=semi_axes, box=box, mask=None)
        bodies.rotations = rotations - stretches @ rotations
        bodies.phase, bodies.phases = cell.phase, cell.phases
        found = properties(bodies, materials, tolerance=STEERING_TOLERANCE, errors=False).tensors()
        terms = [(misses[k] * x / entry_sizes(k, x.detach())).sum() for k, x in found.items()]
        (slopes,) = torch.autograd.grad(torch.stack(terms).sum(), stretches)
    swelling = slopes.diagonal(0, 1, 2).mean(1)[:, None, None] * torch.eye(3)
    return (slopes + slopes.mT) / 2 - swelling


def steered(cell: Ellipsoids, materials: Materials, misses: dict[str, Tensor]) -> Ellipsoids:
    """With the least stretch that would undo the `misses`, if that is small. Gaps are not kept."""
    centers, semi_axes, rotations, box = (values.detach() for values in cell.geometry())
    shares = (cell.volumes / cell.volumes.sum()).detach()
    slopes = _slopes(cell, materials, misses) / shares[:, None, None]
    steepness = float(shares @ (slopes**2).sum((1, 2))) + 1e-300
    length = sum(float((miss**2).sum()) for miss in misses.values()) / steepness
    steps = -min(length, TYPICAL_STRETCH / steepness**0.5) * slopes
    steps /= (steps.norm(dim=(1, 2), keepdim=True) / LONGEST_STRETCH).clamp(min=1)
    axes, semi_axes, _ = torch.linalg.svd(torch.matrix_exp(steps) @ rotations * semi_axes[:, None])
    rotations = axes * torch.linalg.det(axes).sign()[:, None, None]
    return cell.with_geometry(centers, semi_axes, rotations, box)
