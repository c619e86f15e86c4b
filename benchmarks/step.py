"""Estimator.step and the interlock, against the two bare iDynTree calls.

All defaults are on, and the ports' stamps are out of phase and jitter. Both sides of a
ratio take the same samples in turn: paced at 100 Hz, as the node runs, and then back to
back, as a replay does.
"""

from time import perf_counter, sleep

import idyntree.swig as idyn
import numpy as np

from benchmarks.measure import simulated_samples, spread
from wbd_node import Estimator, load_settings
from wbd_node.contacts.hypotheses import default_assumed_frames
from wbd_node.model.native import vector_view
from wbd_node.pipeline.interlock import Interlock
from wbd_node.sim.robot import PERIOD
from wbd_node.sim.scenarios import SCENARIOS, Press

ARM = ("left_upper_arm", "left_forearm", "left_hand")
ON_ONE_ARM = tuple(Press(part, 2.0, 60.0, 8.0, along=(-0.02, 0.02)) for part in ARM)
# A scenario, its changes, and the most touches at one time.
CASES = {
    "swinging, no touch": ("swing", {}, 0),
    "the touch scenario": ("touch", {}, 2),
    "swinging, three touches on one arm": ("swing", {"loads": ON_ONE_ARM}, 3),
    "walking": ("walk", {}, 0),
}
JITTER = 3e-4  # s, the standard deviation of a stamp's error
SETTLED = 300  # samples before the timing counts
BLOCK = 100  # samples in a row, so that neither side evicts the other from the caches


def bare_calls(robot):
    """A function that gives the seconds that iDynTree alone needs for a sample."""
    model = robot.model
    estimator = idyn.ExtWrenchesAndJointTorquesEstimator()
    estimator.setModel(model)
    joints = (
        idyn.JointPosDoubleArray(model),
        idyn.JointDOFsDoubleArray(model),
        idyn.JointDOFsDoubleArray(model),
    )
    inertial = idyn.Vector3(), idyn.Vector3(), idyn.Vector3()
    for vector in (*joints, *inertial):
        vector.zero()  # iDynTree leaves in them whatever the memory held
    positions = vector_view(joints[0])
    acceleration = vector_view(inertial[0])
    imu = robot.frame("imu_frame").index
    unknowns = idyn.LinkUnknownWrenchContacts(model)
    for frame in default_assumed_frames(robot):
        unknowns.addNewUnknownFullWrenchInFrameOrigin(model, robot.frame(frame).index)
    measurements = idyn.SensorsMeasurements(model.sensors())
    for sensor in range(len(robot.sensors)):
        wrench = idyn.Wrench.FromPython(np.arange(6.0))
        measurements.setMeasurement(idyn.SIX_AXIS_FORCE_TORQUE, sensor, wrench)
    results = idyn.LinkContactWrenches(model), idyn.JointDOFsDoubleArray(model)

    def timed(sample):
        positions[:] = sample.joint_positions
        acceleration[:] = sample.accelerometer
        began = perf_counter()
        estimator.updateKinematicsFromFloatingBase(*joints, imu, *inertial)
        estimator.estimateExtWrenchesAndJointTorques(unknowns, measurements, *results)
        return perf_counter() - began

    return timed


def out_of_phase(samples):
    """Stamp each port at its own moment of the period. Only the cost is of interest."""
    random = np.random.default_rng(0)
    phases = random.uniform(0.1 * PERIOD, 0.9 * PERIOD, len(samples[0].stamps))
    for sample in samples:
        sample.stamps = (sample.stamps - random.normal(phases, JITTER)).tolist()
    return samples


def paced(samples, period):
    """The samples, each at the start of a period of this many seconds, if any."""
    for sample in samples:
        if period:
            sleep(period - perf_counter() % period)
        yield sample


def measure(samples, settings, touches, period):
    """The seconds of each step with the interlock, and of the bare calls."""
    estimator = Estimator(load_settings(overrides=settings))
    interlock = Interlock(estimator)
    bare = bare_calls(estimator.robot)
    for sample in samples[:SETTLED]:
        interlock.step(estimator.step(sample))
    ours = []
    theirs = []
    most_touches = 0
    for start in range(SETTLED, len(samples), BLOCK):
        block = samples[start : start + BLOCK]
        for sample in paced(block, period):
            began = perf_counter()
            interlock.step(estimator.step(sample))
            ours.append(perf_counter() - began)
        theirs += map(bare, paced(block, period))
        felt = [c for c in estimator.latest.contacts if c.source == "skin"]
        most_touches = max(most_touches, len(felt))
        assert not interlock.latest.obstacles
    assert most_touches == touches
    return ours, theirs


def main():
    for name, (scenario, changes, touches) in CASES.items():
        settings = SCENARIOS[scenario].settings
        samples = out_of_phase(simulated_samples(scenario, settings, **changes))
        print(name)
        for pace, period in (("paced", PERIOD), ("back to back", 0.0)):
            ours, bare = measure(samples, settings, touches, period)
            median = np.median(ours) / np.median(bare)
            mean = np.mean(ours) / np.mean(bare)
            print(f"  {pace}: {median:.1f} times at the median, {mean:.1f} at the mean")
            print(f"    step and interlock: {spread(ours, 'us')}")
            print(f"    bare: {spread(bare, 'us')}")
