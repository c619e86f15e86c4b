"""Share a subgraph's net external wrench among its contacts.

One formula serves every kind of contact: the smallest departure from the contacts' priors that
satisfies the six balance equations, or comes closest to it where they cannot be met.
"""

from collections.abc import Sequence

import numpy as np

from wbd_node.contacts.contact import FORCE_SCALE, Contact
from wbd_node.model.spatial import Array, wrench_transforms

# What noise and model error leave in a subgraph's balance, in N and Nm. The skin is weighed against it.
BALANCE_ERROR = np.repeat([0.3, 0.015], 3)
_EXACT = 1e-5  # hypotheses are to be met exactly; this only keeps the matrix invertible
_RANK_TOLERANCE = 1e-6


class Sharing:
    """The solver for one set of contacts. Wrenches are about each link's origin, in its axes."""

    def __init__(self, top: int, contacts: Sequence[Contact], moment_length: float) -> None:
        self._links = np.array([top, *(contact.link for contact in contacts)])
        self._priors = np.array([contact.prior for contact in contacts]).reshape(-1, 6, 7)
        if any(contact.source == "skin" for contact in contacts):
            tolerance = BALANCE_ERROR
        else:
            tolerance = _EXACT * FORCE_SCALE * np.repeat([1.0, moment_length], 3)
        self._noise = np.diag(tolerance**2)

    def solve(self, poses: Array, net_on_top: Array) -> tuple[Array, Array]:
        """Each contact's wrench, and what they leave unexplained on the top link."""
        to_top, effects = self._effects(poses)
        columns = effects[:, :, :6].transpose(1, 0, 2).reshape(6, -1)
        missing = to_top.dot(net_on_top) - np.add.reduce(effects[:, :, 6])
        departure = np.linalg.solve(columns.dot(columns.T) + self._noise, missing).dot(columns)
        wrenches = (self._priors[:, :, :6] @ departure.reshape(-1, 6, 1))[:, :, 0] + self._priors[:, :, 6]
        return wrenches, (missing - columns.dot(departure)).dot(to_top)

    def rank(self, poses: Array) -> int:
        """How many of the six balance equations the unknowns can meet."""
        columns = self._effects(poses)[1][:, :, :6].transpose(1, 0, 2).reshape(6, -1)
        return int(np.linalg.matrix_rank(columns, tol=_RANK_TOLERANCE * FORCE_SCALE)) if columns.size else 0

    def _effects(self, poses: Array) -> tuple[Array, Array]:
        """Everything is compared at the top link's origin, where the F/T sensor is, in the root's axes."""
        involved = poses.take(self._links, axis=0)
        transforms = wrench_transforms(involved, involved[0, :3])
        return transforms[0], transforms[1:] @ self._priors
