"""From a sample of a material to its descriptors."""

from .describe import characterize
from .sample import Sample, Scan, Structure
from .target import Target

__all__ = ["Sample", "Scan", "Structure", "Target", "characterize"]
