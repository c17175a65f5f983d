"""From a sample of a material to its descriptors."""

from .describe import characterize
from .distributions import population
from .given import Correlation
from .karambola import from_karambola
from .sample import Bodies, Sample, Scan, Structure
from .target import Target

__all__ = [
    "Bodies",
    "Correlation",
    "Sample",
    "Scan",
    "Structure",
    "Target",
    "characterize",
    "from_karambola",
    "population",
]
