"""Compare replayed torques with the truth that `wbd-node sim --out` wrote.

Usage: python torque_error.py SIM_FOLDER REPLAY_FOLDER
"""

import sys
from pathlib import Path

import numpy as np

truth, replayed = (
    np.genfromtxt(Path(folder) / "torques.csv", delimiter=",", names=True)
    for folder in sys.argv[1:3]
)
# A controller has the newest estimate until the next one comes.
newest = np.searchsorted(replayed["time"], truth["time"] + 1e-5) - 1
errors = {
    joint: (replayed[joint][newest] - truth[joint])[newest >= 0]
    for joint in truth.dtype.names[1:]
}
torso = [error for joint, error in errors.items() if "torso" in joint]
others = [error for joint, error in errors.items() if "torso" not in joint]
# The estimates are empty until the node has its F/T offsets.
print(f"torso: {np.sqrt(np.nanmean(np.square(torso))):.3f} Nm RMS")
print(f"other joints: {np.sqrt(np.nanmean(np.square(others))):.3f} Nm RMS")
