"""Follow the contacts of fixed shapes while a descent moves their centres."""

import numpy as np

from ...arrays import Array
from .kernels import CONVERGED, Candidates, Contacts

# The list of pairs holds until a body has moved this share of the mean spacing (a Verlet list).
VERLET_SLACK = 0.2
# Newton's method converges quadratically, so a last turn this small leaves the gap right to about
# its fourth power, and the normal to its square.
LAST_TURN = 1e-2


class ContactTracker:
    """`find_contacts` for a sequence of centres, which starts from the last pairs and normals.

    Its gaps are lower bounds, so a pair that it shows as apart is apart.
    """

    def __init__(self, spans: Array, radii: Array, box: Array, skins: Array | float) -> None:
        self._spans, self._box = spans, box
        self._skins = np.broadcast_to(np.asarray(skins, float), radii.shape)
        self._slack = VERLET_SLACK * float(box.prod() / len(radii)) ** (1 / 3)
        self._reaches = radii + np.maximum(self._skins, 0) + self._slack
        self._listed = np.full((len(radii), 3), np.inf)
        # The first gaps are exact, since a cell that is nearly valid moves by mere rounding.
        self._enough = CONVERGED

    def __call__(self, centers: Array) -> Contacts:
        moves = centers - self._listed
        if not np.einsum("ni,ni->n", moves, moves).max() <= self._slack**2:
            self._candidates = Candidates(centers, self._reaches, self._box, self._skins)
            self._listed = centers.copy()
        enough, self._enough = self._enough, LAST_TURN
        return self._candidates.measure(centers, self._spans, enough)
