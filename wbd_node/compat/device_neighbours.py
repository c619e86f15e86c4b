"""The other devices in the estimator's file. Some change the readings on their way."""

import re
import xml.etree.ElementTree as ET
from collections.abc import Collection

from wbd_node.compat.conversion import Fate, Remark

# Types that only carry readings: boards, port clients and servers, and remappers.
_CARRIER = re.compile(r"embobj|canbus|remote|client|server|wrapper|remapper|nw[cs]")
_CORRECTION = re.compile(r"calib|correct")


def lost_devices(root: ET.Element, attached: Collection[str]) -> list[Remark]:
    """A remark for each device that may stand between a sensor and the estimator.

    Args:
        root: Of the file.
        attached: The names of the devices that the estimator reads.
    """
    remarks = []
    for device in root.iter("device"):
        name = device.get("name", "")
        kind = device.get("type", "")
        sensor = device.findtext("param[@name='sensorName']", "").strip()
        if _CARRIER.search(kind.lower()):
            continue
        if _CORRECTION.search(kind.lower()) and (sensor or "ft" in kind.lower()):
            reason = (
                f"this {kind} corrects {sensor or 'an F/T sensor'}, and that "
                "correction is lost: the node reads the sensor's own port. Fit a "
                "matrix with `calibrate`, or name a corrected port in ports.ft"
            )
        elif name in attached:
            reason = (
                f"the node reads the robot's ports, so whatever this {kind} does to "
                "the readings is lost"
            )
        else:
            continue
        remarks.append(Remark(f"device {name}", Fate.DROPPED, reason))
    return remarks
