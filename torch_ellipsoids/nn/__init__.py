"""PyTorch modules: the ellipsoids' parameters, and the descriptor layers that read them."""

from .contact import ContactPenalty
from .ellipsoids import Ellipsoids
from .fourier import FourierS2
from .minkowski import MinkowskiFunctionals

__all__ = ["ContactPenalty", "Ellipsoids", "FourierS2", "MinkowskiFunctionals"]
