"""A phase's constants, and the laws that they give."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..errors import InputError
from ..messages import by_audience, option
from ..shapes import INCLUSIONS
from .physics import CONDUCTION, ELASTICITY, THERMOELASTICITY, VOIGT, Physics, isotropic_stiffness

MATRIX_NAME = "matrix"
# Every cut voxel holds a share of each, so more would take too much memory.
MOST_SOLVED_PHASES = 32

# Beyond this ratio of shear moduli or conductivities, gaps far narrower than a voxel decide. It
# leaves room for a ratio of 1e6 in Young's moduli.
WIDEST_CONTRAST = 3e6
# Beyond this ratio of shear moduli, gigapascals may have been mixed with megapascals.
SUSPECT_CONTRAST = 2000
# Nearer to 0.5, the solver needs too many steps. Rubber is usually given 0.49 or 0.499.
MOST_POISSON = 0.4999
# A matrix that was typed with four digits is symmetric to about this part of its largest entry.
TYPED_ASYMMETRY = 1e-3


def _as_tensor(name: str, value: Any) -> Tensor:
    try:
        if not isinstance(value, Tensor):
            if np.asarray(value).dtype.kind not in "iuf":
                raise TypeError
            value = torch.from_numpy(np.array(value, float))
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"a material's {name} must be numbers; got {value!r}") from None
    if not value.isfinite().all():
        raise InputError(f"a material's {name} must be finite; got {value.tolist()}")
    return value.double()


def _symmetric(name: str, matrix: Tensor) -> Tensor:
    if (matrix - matrix.mT).abs().max() > TYPED_ASYMMETRY * matrix.abs().max():
        raise InputError(f"a material's {name} must be symmetric; got {matrix.tolist()}")
    return (matrix + matrix.mT) / 2


def _second_order(name: str, value: Any) -> Tensor:
    """(..., 3, 3), from one number, from one for each axis, or from the matrix itself."""
    given = _as_tensor(name, value)
    if given.shape[-2:] == (3, 3):
        return _symmetric(name, given)
    if given.shape not in ((), (3,)) and given.shape[-1] != 1:
        raise InputError(
            f"a material's {name} must be one number, three, or a 3 x 3 matrix; got the shape "
            f"{tuple(given.shape)}. A batch of numbers has the shape (..., 1)."
        )
    return torch.diag_embed(given * given.new_ones(3))


def _require_definite(name: str, law: Tensor) -> None:
    if (law.flatten(-2).any(-1) & (torch.linalg.eigvalsh(law.detach())[..., 0] <= 0)).any():
        raise InputError(f"a material's {name} must be positive in every direction, or 0 in all")


@dataclass(frozen=True, eq=False)
class Material:
    """The linear constants of one phase, in any consistent units. Each may be a tensor.

    Args:
        young, poisson: Young's modulus and Poisson's ratio. A modulus of 0 carries no load.
        expansion: the strain per degree; one number, one for each axis, or a 3 x 3 matrix.
        conductivity: likewise. It may as well be a permeability, a permittivity or a diffusivity.
        stiffness: instead of `young` and `poisson`, a 6 x 6 matrix in the axes of the cell. Its
            order is xx, yy, zz, yz, xz, xy, with engineering shear strains.

    Leading dimensions make a batch. A batch of isotropic conductivities or expansions is (..., 1).
    """

    young: Any = None
    poisson: Any = None
    expansion: Any = None
    conductivity: Any = None
    stiffness: Any = None

    def __post_init__(self) -> None:
        if (self.young is None) != (self.poisson is None):
            raise InputError("a material needs both young and poisson, or neither")
        if self.young is not None and self.stiffness is not None:
            raise InputError("a material takes young and poisson, or stiffness, but not both")
        if self.elastic_law() is None and self.expansion is not None:
            raise InputError("a material's expansion needs its young and poisson too")
        self.thermoelastic_law()
        if self.conduction_law() is None and self.elastic_law() is None:
            raise InputError("a material needs young and poisson, or a conductivity")

    @classmethod
    def void(cls) -> Material:
        """An empty pore, which carries no load and conducts nothing."""
        return cls(young=0.0, poisson=0.0, expansion=0.0, conductivity=0.0)

    def __repr__(self) -> str:
        return f"Material({', '.join(f'{k}={v}' for k, v in self.summary().items())})"

    @property
    def is_batch(self) -> bool:
        laws = self.elastic_law(), self.thermoelastic_law(), self.conduction_law()
        return any(law is not None and law.ndim > 2 for law in laws)

    def summary(self) -> dict[str, Any]:
        """The keywords that were given, for JSON."""
        given = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {
            name: _as_tensor(name, value).tolist() for name, value in given if value is not None
        }

    def elastic_law(self) -> Tensor | None:
        """The stiffness (6, 6), if it is given."""
        if self.stiffness is not None:
            if (matrix := _as_tensor("stiffness", self.stiffness)).shape[-2:] != (6, 6):
                raise InputError("a material's stiffness must be a 6 x 6 matrix")
            _require_definite("stiffness", matrix := _symmetric("stiffness", matrix))
            return matrix
        if self.young is None:
            return None
        young, poisson = _as_tensor("young", self.young), _as_tensor("poisson", self.poisson)
        if (young < 0).any():
            raise InputError(f"a material's young must not be negative; got {young.min().item():g}")
        if (wrong := (poisson <= -1) | (poisson > MOST_POISSON)).any():
            raise InputError(
                f"a material's poisson must be above -1 and at most {MOST_POISSON}; got "
                f"{poisson[wrong][0].item():g}. For an incompressible one, give 0.499."
            )
        return isotropic_stiffness(young, poisson)

    def thermoelastic_law(self) -> Tensor | None:
        """(7, 7): the stiffness, bordered by the stress of a degree's warming at no strain."""
        stiffness = self.elastic_law()
        if stiffness is None or (self.expansion is None and stiffness.any()):
            return None
        tensor = _second_order("expansion", 0 if self.expansion is None else self.expansion)
        strain = torch.stack([tensor[..., i, j] * (1 + (i != j)) for i, j in VOIGT], -1)
        border = pad(-stiffness @ strain[..., None], (6, 0, 0, 1))
        return pad(stiffness, (0, 1, 0, 1)) + border + border.mT

    def conduction_law(self) -> Tensor | None:
        """The conductivity (3, 3), if it is given."""
        if self.conductivity is None:
            return None
        _require_definite("conductivity", law := _second_order("conductivity", self.conductivity))
        return law


Materials = Sequence[Material] | Mapping[str, Material]


def in_order(materials: Materials, phases: list[str] | None) -> dict[str, Material]:
    """By name, the matrix first. `phases` are the particles' names, where the specimen has any."""
    if isinstance(materials, Material | str) or not isinstance(materials, Sequence | Mapping):
        raise InputError("materials must be a list of te.Material, the matrix first, or a dict")
    if isinstance(materials, Mapping):
        if phases == [INCLUSIONS[0].name] and len(materials) == 2:
            phases = None  # The one phase has no name of its own, so it takes any.
        wanted = [MATRIX_NAME, *(phases or (name for name in materials if name != MATRIX_NAME))]
        if set(wanted) != set(materials):
            raise InputError(
                f"the materials must be named {', '.join(map(repr, wanted))}; got "
                f"{', '.join(map(repr, materials))}"
            )
        named = {name: materials[name] for name in wanted}
    else:
        numbered = [f"phase {k}" for k in range(1, len(materials))]
        wanted = [
            MATRIX_NAME,
            *(phases or ([INCLUSIONS[0].name] if len(numbered) == 1 else numbered)),
        ]
        if len(wanted) != len(materials):
            pairs = ",".join(["E,nu"] * len(wanted))
            advice = by_audience(python="", command_line=f" Give {option('elastic', pairs)}.")
            raise InputError(
                f"{len(wanted)} materials are needed, for {', '.join(map(repr, wanted))}; got "
                f"{len(materials)}.{advice}"
            )
        named = dict(zip(wanted, materials, strict=True))
    if len(named) != len(wanted):
        raise InputError(f"a phase of particles must not be named {MATRIX_NAME!r}")
    if len(named) > MOST_SOLVED_PHASES:
        raise InputError(f"at most {MOST_SOLVED_PHASES} materials can be solved; got {len(named)}")
    for name, material in named.items():
        if not isinstance(material, Material):
            raise InputError(f"the material of {name!r} must be a te.Material; got {material!r}")
    return named


def _checked_contrast(physics: Physics, laws: Tensor) -> list[str]:
    """Refuse one that cannot be solved, and give a note on one that may be a slip."""
    moduli = physics.isotropic_part(laws)[..., 0]
    ratio = float((moduli.amax(-1) / moduli.where(moduli > 0, torch.inf).amin(-1)).max())
    if ratio > WIDEST_CONTRAST:
        raise InputError(
            f"the phases' {physics.name} differs by a factor of {ratio:.3g}, and about a million "
            "can be solved. Make the weakest a void, or lower the strongest."
        )
    if physics is CONDUCTION or ratio <= SUSPECT_CONTRAST:
        return []
    return [
        f"The phases' shear moduli differ by a factor of {ratio:,.0f}, which slows the solver. "
        "Check that all moduli are in one unit."
    ]


def laws_of(named: dict[str, Material]) -> tuple[dict[Physics, Tensor], list[str]]:
    """The phases' laws (..., P, G, G) for each physics that all give, and notes on them."""
    found: dict[Physics, Tensor] = {}
    notes = []
    for physics, name, law_of in (
        (THERMOELASTICITY, "expansion", Material.thermoelastic_law),
        (ELASTICITY, "stiffness", Material.elastic_law),
        (CONDUCTION, "conductivity", Material.conduction_law),
    ):
        laws = {phase: law_of(material) for phase, material in named.items()}
        given = [law for law in laws.values() if law is not None]
        # A void has every constant, and asks for none.
        if not any(law.any() for law in given) or (physics is ELASTICITY and found):
            continue
        if lacking := [repr(phase) for phase, law in laws.items() if law is None]:
            notes.append(f"There is no {name}, since none is given for {', '.join(lacking)}.")
            continue
        try:
            found[physics] = torch.stack(torch.broadcast_tensors(*given), -3)
        except RuntimeError:
            raise InputError(f"the batches of the materials' {name} differ") from None
        notes += _checked_contrast(physics, found[physics].detach())
    if not found:
        raise InputError(
            f"no property can be computed. {' '.join(notes) or 'Every phase is void.'}"
        )
    return found, notes
