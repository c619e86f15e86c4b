"""Gets a URDF's inertias into MuJoCo unchanged.

MuJoCo's compiler refuses the impossible inertias that some iCub models have, and rounds
the principal axes of the rest. But the truth must be the URDF's own, to the last digit.
So the compiler is given unit inertias, and the real ones are written into its result.
"""

import xml.etree.ElementTree as ET
from typing import Any

import numpy as np

from wbd_node.sim.placement import origin_of, quaternion_of

_TENSOR_KEYS = (("ixx", "ixy", "ixz"), ("ixy", "iyy", "iyz"), ("ixz", "iyz", "izz"))
_OFF_DIAGONAL = ("ixy", "ixz", "iyz")


def text_with_unit_inertias(urdf: ET.Element) -> str:
    """The URDF's text, with each mass 1 kg and each inertia tensor the identity."""
    copy = ET.fromstring(ET.tostring(urdf))
    for element in copy.iterfind("link/inertial/*"):
        if element.tag in ("mass", "inertia"):
            for key in element.attrib:
                element.set(key, "0" if key in _OFF_DIAGONAL else "1")
    return ET.tostring(copy, encoding="unicode")


def restore_inertias(model: Any, urdf: ET.Element) -> None:
    """Write the URDF's masses and inertias into the compiled `mujoco.MjModel`."""
    for link in urdf.iterfind("link[inertial]"):
        inertial = next(link.iterfind("inertial"))
        entries = next(inertial.iterfind("inertia")).attrib
        tensor = [[float(entries[key]) for key in row] for row in _TENSOR_KEYS]
        principal_moments, axes = np.linalg.eigh(tensor)
        inertial_to_link, _ = origin_of(inertial)
        axes_in_link = inertial_to_link @ axes
        handedness = np.linalg.det(axes_in_link)  # `eigh` may return a reflection

        body = model.body(link.get("name"))
        body.mass = float(next(inertial.iterfind("mass")).attrib["value"])
        body.inertia = principal_moments
        body.iquat = quaternion_of(axes_in_link * handedness)

    # The compiler noted which frames coincide, and that may no longer hold.
    model.body_sameframe[:] = 0
    model.site_sameframe[:] = 0
    model.geom_sameframe[:] = 0
