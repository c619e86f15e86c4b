"""Share a subgraph's net external wrench among its contacts.

One formula serves every kind of contact: the smallest departure from the contacts'
priors that satisfies the six balance equations. What they cannot explain goes to one
more, very reluctant, contact at the subgraph's top link, where the F/T sensor is.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dgesv

from wbd_node.contacts.contact import FORCE_SCALE, NO_WRENCH, Contact, even_spread
from wbd_node.model.spatial import Array, wrench_transforms

# What noise and model error leave in a subgraph's balance, in N and Nm. The skin is
# weighed against it.
BALANCE_ERROR = (0.3, 0.015)
# hypotheses are to be met exactly; this only keeps the matrix invertible
_EXACT = 1e-5 * FORCE_SCALE
_RANK_TOLERANCE = 1e-6 * FORCE_SCALE


class Sharing:
    """The solver for one set of contacts.

    Wrenches are about each link's origin, in its axes. Each contact's prior is seven
    of them: its mean, and six of spread. The *slack* is a contact too, and the first.
    Its mean is minus the net wrench, so the balance is that all wrenches sum to zero.

    Attributes:
        links: (1 + contacts,): the top link, for the slack, and then each contact's.
    """

    def __init__(
        self, top: int, contacts: Sequence[Contact], moment_length: float
    ) -> None:
        """`moment_length`, m, is the lever at which a force counts as its moment."""
        has_skin = any(contact.source == "skin" for contact in contacts)
        slack = BALANCE_ERROR if has_skin else (_EXACT, _EXACT * moment_length)
        numbers = list(_slack_prior(*slack))
        for contact in contacts:
            numbers += contact.prior()
        links = [top, *(contact.link for contact in contacts)]
        self.links = np.array(links)
        self._priors = np.fromiter(numbers, float, len(numbers)).reshape(-1, 7, 6)
        self._is_mean, self._is_spread = _row_masks(len(links))

    def solve(self, poses: Array, net_on_top: Array) -> Array:
        """One wrench for each of `links`, (links, 6).

        The first is the unexplained wrench less the net one; they sum to zero. With S
        the spreads and m the sum of the means, both in the root's frame, the amounts
        of the spreads are -S (SᵀS)⁻¹ m.

        Args:
            poses: (robot's links, 12), as in `Estimate.poses`.
            net_on_top: (6,), the subgraph's net wrench in its top link's frame.
        """
        np.negative(net_on_top, out=self._priors[0, 0])
        effects = self._effects(poses)
        spread = effects * self._is_spread  # S, with zeros in the means' rows
        imbalance = self._is_mean.dot(effects)  # m
        # LAPACK itself, since np.linalg.solve spends most of its time on checks
        _, _, multipliers, _ = dgesv(spread.T.dot(spread), imbalance, True, True)
        amounts = self._is_mean - spread.dot(multipliers)  # of each mean, it is 1
        wrenches: Array = (amounts.reshape(-1, 1, 7) @ self._priors)[:, 0]
        return wrenches

    def rank(self, poses: Array) -> int:
        """How many of the six balance equations the unknowns can meet."""
        spread = (self._effects(poses) * self._is_spread)[7:]  # without the slack
        if not spread.size:
            return 0
        return int(np.linalg.matrix_rank(spread, tol=_RANK_TOLERANCE))

    def _effects(self, poses: Array) -> Array:
        """(7 len(links), 6): every wrench of every prior, in the root's frame."""
        transforms = wrench_transforms(poses.take(self.links, axis=0))
        effects: Array = (self._priors @ transforms.transpose(0, 2, 1)).reshape(-1, 6)
        return effects


@lru_cache(maxsize=16)
def _slack_prior(force: float, moment: float) -> list[float]:
    return [
        number
        for wrench in (NO_WRENCH, *even_spread(force, moment))
        for number in wrench
    ]


@lru_cache(maxsize=80)
def _row_masks(count: int) -> tuple[Array, Array]:
    """For `count` priors: 1 on the means, (7 count,), and on the rest, (7 count, 6)."""
    is_mean = np.tile(np.eye(7)[0], count)
    return is_mean, np.repeat(1.0 - is_mean, 6).reshape(-1, 6)
