"""Three forms of a link's inertia, and the ways between them.

Its ten *parameters* are in iDynTree's order and in the link's frame: the mass m in kg,
the first moment m c in kg m, and xx, xy, xz, yy, yz, zz of the inertia I about the
link's origin in kg m². Its *pseudo-inertia* is ∫ [r; 1] [r; 1]ᵀ dm:

    | tr(I)/2 - I   m c |
    |   (m c)ᵀ       m  |

A body can have the parameters exactly when that matrix is positive definite.
"""

from dataclasses import dataclass

import numpy as np

from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array, skew

PER_LINK = 10
MASS = 0
FIRST_MOMENT = slice(1, 4)
_INERTIA = [[4, 5, 6], [5, 7, 8], [6, 8, 9]]


@dataclass(frozen=True)
class Inertias:
    """Each link's mass, in its own frame.

    Attributes:
        masses: (links,), kg.
        centres: (links, 3), m.
        about_centres: (links, 3, 3), kg m².
    """

    masses: Array
    centres: Array
    about_centres: Array

    @classmethod
    def of(cls, robot: Robot) -> "Inertias":
        """As the robot's model has them."""
        parameters = robot.inertial_parameters()
        masses = parameters[:, MASS]
        divisors = np.where(masses > 0, masses, 1.0)
        centres = parameters[:, FIRST_MOMENT] / divisors[:, None]
        about_centres = np.array([inertia_about_centre(row) for row in parameters])
        return cls(masses, centres, about_centres)

    def changed(self, log_factors: Array, shifts: Array) -> "Inertias":
        """Each link made denser and moved, which keeps it physically possible.

        Args:
            log_factors: (links,), the logarithm of what each mass is multiplied by.
            shifts: (links, 3), of each centre of mass in its link's frame, m.
        """
        factors = np.exp(log_factors)
        return Inertias(
            self.masses * factors,
            self.centres + shifts,
            self.about_centres * factors[:, None, None],
        )


def inertia_about_centre(parameters: Array) -> Array:
    """One link's inertia about its centre of mass, (3, 3), from its parameters."""
    mass = parameters[MASS]
    first_moment = skew(parameters[FIRST_MOMENT])
    parallel_axes = first_moment @ first_moment / mass if mass > 0 else 0.0
    return np.asarray(parameters[_INERTIA] + parallel_axes)


def pseudo_inertias(parameters: Array) -> Array:
    """(links, 4, 4), from (links, 10) parameters."""
    inertias = parameters[:, _INERTIA]
    pseudo = np.zeros((len(parameters), 4, 4))
    pseudo[:, :3, :3] = _traces(inertias) / 2 * np.eye(3) - inertias
    pseudo[:, :3, 3] = parameters[:, FIRST_MOMENT]
    pseudo[:, 3, :3] = parameters[:, FIRST_MOMENT]
    pseudo[:, 3, 3] = parameters[:, MASS]
    return pseudo


def parameters_of(pseudo: Array) -> Array:
    """(..., 10), from (..., 4, 4) pseudo-inertias."""
    masses = pseudo[..., 3, 3:]
    first_moments = pseudo[..., :3, 3]
    second_moments = pseudo[..., :3, :3]
    inertias = _traces(second_moments) * np.eye(3) - second_moments
    rows, columns = np.triu_indices(3)
    entries = inertias[..., rows, columns]
    return np.concatenate([masses, first_moments, entries], axis=-1)


def _traces(matrices: Array) -> Array:
    """(..., 1, 1), so that they broadcast against the matrices."""
    return np.asarray(np.trace(matrices, axis1=-2, axis2=-1)[..., None, None])
