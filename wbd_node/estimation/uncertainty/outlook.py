"""What calibrating would gain, in words."""

import math
from collections.abc import Sequence

import numpy as np

from wbd_node.contacts.graph import Quality
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.uncertainty.priors import FACTORY_MATRIX


def calibration_note(sensors: Sequence[str], estimate: Estimate) -> str:
    """For a ready estimate, and the F/T sensors in it that are not calibrated."""
    note = (
        f"not calibrated: {', '.join(sensors)}. Such a sensor's forces are often "
        f"{FACTORY_MATRIX[0, 0]:.0%} off, so error bars and collision thresholds are "
        "wide"
    )
    is_measured = estimate.quality == Quality.MEASURED
    is_measured &= np.isfinite(estimate.torque_sd)
    if not is_measured.any():
        return f"{note}; `wbd-node self-calibrate` narrows them"
    now = math.sqrt(np.square(estimate.torque_sd[is_measured]).mean())
    best = math.sqrt(estimate.uncertainty.least_torque_variances[is_measured].mean())
    return (
        f"{note}. In the latest pose the measured torques are known to {now:.2f} Nm "
        f"RMS; `wbd-node self-calibrate` could bring that to {best:.2f} Nm at best"
    )
