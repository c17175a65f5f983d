"""The one entry to characterization."""

from ..nn import Ellipsoids
from .sample import Sample, Scan, Structure
from .scans import describe_scan
from .structures import describe_structure
from .target import Target


def characterize(sample: Sample | Ellipsoids | Target) -> Target:
    """The Minkowski functionals, volume fraction and S2 of a sample.

    `Ellipsoids` count as a periodic structure, and a `Target` comes back as it is.
    """
    match sample:
        case Target():
            return sample
        case Scan():
            return describe_scan(sample)
        case Structure():
            return describe_structure(sample)
        case Ellipsoids():
            return describe_structure(Structure(sample))
    raise TypeError(
        f"expected what te.load returns, a te.Scan or te.Ellipsoids; got {type(sample).__name__}"
    )
