"""Simulated: torque error on another motion, with masses 20 % off and 0.3 kg in a hand,
before and after each fit. The F/T gains are exact at first, and then off too.
"""

import dataclasses
import tempfile
from pathlib import Path

from benchmarks.command_line import wbd_node
from tests.simulation import Run, delayed, rms, simulated, ticks, write_recording
from wbd_node.calibration.online import OnlineIdentification
from wbd_node.sim.scenarios import SCENARIOS, STILL_SECONDS

# The most by which an F/T axis's gain is off. Cross-talk is a third of it.
GAIN_ERRORS = (0.0, 0.02, 0.1)
SCENARIO = SCENARIOS["excite"]
TEST_SECONDS = 15.0
ON_FOOT = {"contacts__support": ["l_sole"]}


def error_of(run, flaws, delay=0.0):
    test = ticks("excite", TEST_SECONDS, motion_seed=1, flaws=flaws)
    return rms(run.feed(delayed(test, delay)).errors(STILL_SECONDS))


def show(label, run, flaws, delay=0.0):
    print(f"  {label}: {error_of(run, flaws, delay):.3f} Nm RMS", flush=True)


def fit_offline(flaws, folder):
    recording = write_recording(folder, "excite", flaws=flaws)
    urdf = folder / "identified.urdf"
    wbd_node("identify", recording, "--support", "l_sole", "--out", urdf)
    run = Run(model=str(urdf), **ON_FOOT)
    show(f"identify, which finds {run.estimator.robot.mass:.1f} kg", run, flaws)

    out = folder / "robot"
    wbd_node("self-calibrate", "--pole", recording, "--support", "l_sole", "--out", out)
    run = Run(out / "settings.yaml")
    show(f"self-calibrate, which finds {run.estimator.robot.mass:.1f} kg", run, flaws)


def fit_online(flaws):
    run = Run(**ON_FOOT)
    online = OnlineIdentification(run.estimator)
    online.start()
    for tick in ticks("excite", None, flaws=flaws):
        online.observe(run.link.step(tick))
    online.apply(lambda swap: swap())
    # The test's clock must start after the recording's has ended.
    show("online", run, flaws, delay=SCENARIO.seconds + 1)


def main():
    true_mass = simulated("excite").body.model.body_mass.sum()
    print(f"The robot weighs {true_mass:.1f} kg")
    for gain_error in GAIN_ERRORS:
        print(f"F/T gains up to {gain_error:.0%} off")
        flaws = dataclasses.replace(SCENARIO.flaws, gain_error=gain_error)
        show("CAD model", Run(**ON_FOOT), flaws)
        with tempfile.TemporaryDirectory() as folder:
            fit_offline(flaws, Path(folder))
        fit_online(flaws)
