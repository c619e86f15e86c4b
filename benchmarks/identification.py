"""Simulated: torque error on another motion, with masses 20 % off, before and after
identification.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.simulation import Run, delayed, rms, ticks, write_recording
from wbd_node.calibration.online import OnlineIdentification

ON_FOOT = {"contacts__support": ["l_sole"]}


def error_of(run, delay=0.0):
    return rms(run.feed(delayed(ticks("excite", 15.0, motion_seed=1), delay)).errors(3))


def main():
    print(f"CAD model: {error_of(Run(**ON_FOOT)):.3f} Nm RMS")
    with tempfile.TemporaryDirectory() as folder:
        recording, urdf = (
            write_recording(Path(folder), "excite"),
            f"{folder}/identified.urdf",
        )
        identify = ["identify", recording, "--support", "l_sole", "--out", urdf]
        subprocess.run(
            [sys.executable, "-m", "wbd_node", *identify],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        print(f"offline: {error_of(Run(model=urdf, **ON_FOOT)):.3f} Nm")
    run = Run(**ON_FOOT)
    online = OnlineIdentification(run.estimator)
    online.start()
    for tick in ticks("excite"):
        online.observe(run.link.step(tick))
    online.apply(lambda swap: swap())
    print(f"online: {error_of(run, delay=len(ticks('excite')) / 100 + 1):.3f} Nm")
