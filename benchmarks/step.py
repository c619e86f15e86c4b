"""Estimator.step against the two bare iDynTree calls, taken in turn on the same
samples.
"""

from time import perf_counter

import idyntree.swig as idyn
import numpy as np

from benchmarks.measure import simulated_samples, spread
from wbd_node import Estimator
from wbd_node.contacts.hypotheses import default_assumed_frames
from wbd_node.model.native import vector_view
from wbd_node.sim.scenarios import Press

CASES = {
    "no touch": (),
    "three touches, in three subgraphs": (
        "left_forearm",
        "right_forearm",
        "right_lower_leg",
    ),
    "three touches, on one arm": ("left_upper_arm", "left_forearm", "left_hand"),
}
# samples; each side runs this many in a row, so that neither evicts the other from the
# caches
BLOCK = 100


def bare_calls(robot):
    model, estimator = robot.model, idyn.ExtWrenchesAndJointTorquesEstimator()
    estimator.setModel(model)
    joints = (
        idyn.JointPosDoubleArray(model),
        idyn.JointDOFsDoubleArray(model),
        idyn.JointDOFsDoubleArray(model),
    )
    inertial = idyn.Vector3(), idyn.Vector3(), idyn.Vector3()
    views = [vector_view(vector) for vector in (*joints, *inertial)]
    unknowns, imu = (
        idyn.LinkUnknownWrenchContacts(model),
        robot.frame("imu_frame").index,
    )
    for frame in default_assumed_frames(robot):
        unknowns.addNewUnknownFullWrenchInFrameOrigin(model, robot.frame(frame).index)
    rest = (
        idyn.SensorsMeasurements(model.sensors()),
        idyn.LinkContactWrenches(model),
        idyn.JointDOFsDoubleArray(model),
    )

    for sensor in range(len(robot.sensors)):
        rest[0].setMeasurement(
            idyn.SIX_AXIS_FORCE_TORQUE, sensor, idyn.Wrench.FromPython(np.arange(6.0))
        )

    def timed(sample):
        views[0][:], views[3][:] = sample.joint_positions, sample.accelerometer
        began = perf_counter()
        estimator.updateKinematicsFromFloatingBase(*joints, imu, *inertial)
        estimator.estimateExtWrenchesAndJointTorques(unknowns, *rest)
        return perf_counter() - began

    return timed


def main():
    jitter = np.random.default_rng(0)
    for name, parts in CASES.items():
        loads = tuple(
            Press(part, 2.0, 60.0, 8.0, along=(-0.02, 0.02)) for part in parts
        )
        samples, estimator = simulated_samples(seconds=33, loads=loads), Estimator()
        for sample in samples:  # real stamps never repeat a time step exactly
            sample.stamps = (
                np.array(sample.stamps) + jitter.normal(0, 1e-4, len(sample.stamps))
            ).tolist()
        bare, ours, theirs = bare_calls(estimator.robot), [], []
        for start in range(0, len(samples), BLOCK):
            for sample in samples[start : start + BLOCK]:
                began = perf_counter()
                estimate = estimator.step(sample)
                ours.append(perf_counter() - began)
            theirs += map(bare, samples[start : start + BLOCK])
        assert sum(contact.source == "skin" for contact in estimate.contacts) == len(
            parts
        )
        ours, theirs = ours[300:], theirs[300:]
        median, mean = (
            average(ours) / average(theirs) for average in (np.median, np.mean)
        )
        print(f"{name}: {median:.2f} times at the median, {mean:.2f} at the mean")
        print(f"  step {spread(ours, 'us')}; bare {spread(theirs, 'us')}")
