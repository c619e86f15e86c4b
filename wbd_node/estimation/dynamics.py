"""The iDynTree calls.

Each method takes a cycle's `signals`, as `SignalLayout` arranges them, so no call
depends on the one before it. `reference` is the frame whose motion their inertial part
gives. The kinematics are kept for as long as the same array comes: so never change one
in place, nor give it again with another `reference`.
"""

from functools import partial
from typing import Any

import idyntree.swig as idyn

from wbd_node.errors import WbdError
from wbd_node.model.native import pose_buffer, vector_view, wrench_buffer
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.conditioning import SignalLayout


class Dynamics:
    """Wrenches are per link, about its origin and in its axes.

    Results are views, good until the next call.
    """

    def __init__(self, robot: Robot, inertial_parameters: Array | None = None) -> None:
        """`inertial_parameters`, (links, 10), replace those of the robot's model."""
        self.robot = robot
        self.layout = SignalLayout(robot)
        model = self._model = idyn.Model(robot.model)
        self.inertial_parameters = robot.inertial_parameters()
        if inertial_parameters is not None:
            self.inertial_parameters = inertial_parameters.copy()
            model.updateInertialParameters(
                idyn.VectorDynSize.FromPython(inertial_parameters.ravel())
            )
        self._estimator = idyn.ExtWrenchesAndJointTorquesEstimator()
        if not self._estimator.setModel(model):
            raise WbdError(f"iDynTree cannot cut {robot.path} at its F/T sensors")
        self._traversal = idyn.Traversal()
        model.computeFullTreeTraversal(self._traversal)

        self._joints = (
            idyn.JointPosDoubleArray(model),
            idyn.JointDOFsDoubleArray(model),
            idyn.JointDOFsDoubleArray(model),
        )
        self._inertial = idyn.Vector3(), idyn.Vector3(), idyn.Vector3()
        self._sensor_wrenches, self._ft = wrench_buffer(len(robot.sensors))
        # Between such short vectors, a memoryview copies in half of NumPy's time.
        views: list[Any] = [
            vector_view(vector).data for vector in (*self._joints, *self._inertial)
        ]
        self._inputs = list(zip(views, self.layout.motion, strict=True))
        self._ft_items = [
            self._sensor_wrenches(index) for index in range(len(robot.sensors))
        ]
        self._measurements = idyn.SensorsMeasurements(model.sensors())
        self._measurement_setters = [
            partial(
                self._measurements.setMeasurement, idyn.SIX_AXIS_FORCE_TORQUE, *item
            )
            for item in enumerate(self._ft_items)
        ]
        self._contacts = idyn.LinkContactWrenches(model)
        self._torque_vector = idyn.JointDOFsDoubleArray(model)
        self._torques = vector_view(self._torque_vector)
        self._external_buffer, self._external = wrench_buffer(len(robot.link_names))
        self._pose_buffer, self._poses = pose_buffer(model)
        self._identity = idyn.Transform.Identity()
        self._loaded: Array | None = None
        self._posed: Array | None = None

        self._velocities = idyn.LinkVelArray(model)
        self._accelerations = idyn.LinkAccArray(model)
        idyn.dynamicsEstimationForwardVelAccKinematics(
            model,
            self._traversal,
            *self._inertial,
            *self._joints,
            self._velocities,
            self._accelerations,
        )  # all zero: the motionless, weightless robot that `torques_against` needs
        self._applied_buffer, self._applied = wrench_buffer(len(robot.link_names))
        self._internal = idyn.LinkWrenches(model)
        self._generalised = idyn.FreeFloatingGeneralizedTorques(model)
        self._static_torques = vector_view(self._generalised.jointTorques())

    def unknowns_at(self, links: list[int]) -> Any:
        """One unknown full wrench at each link's origin, for `balance` or `predict`."""
        unknowns = idyn.LinkUnknownWrenchContacts(self._model)
        for link in links:
            unknowns.addNewUnknownFullWrenchInFrameOrigin(self._model, link)
        return unknowns

    def balance(
        self, signals: Array, reference: Frame, unknowns: Any
    ) -> tuple[Array, Array]:
        """Solve with the F/T readings, and one of `unknowns` between each two sensors.

        Returns:
            The torques, (joints,) in Nm, and the external wrenches, (links, 6).
        """
        self._load(signals, reference)
        self._ft[...] = signals[self.layout.ft].reshape(-1, 6)
        for set_measurement in self._measurement_setters:
            set_measurement()
        if not self._estimator.estimateExtWrenchesAndJointTorques(
            unknowns, self._measurements, self._contacts, self._torque_vector
        ):
            raise WbdError("iDynTree could not solve the balance equations")
        self._contacts.computeNetWrenches(self._external_buffer)
        return self._torques, self._external

    def predict(
        self, signals: Array, reference: Frame, unknown: Any
    ) -> tuple[Array, Array, Array]:
        """Solve with the model alone, which one `unknown` wrench holds.

        Returns:
            The torques, (joints,) in Nm; the external wrenches, (links, 6); and what
            the F/T sensors should read, (sensors, 6), each in its own frame.
        """
        self._load(signals, reference)
        if not self._estimator.computeExpectedFTSensorsMeasurements(
            unknown, self._measurements, self._contacts, self._torque_vector
        ):
            raise WbdError("iDynTree could not predict the F/T readings")
        for index, wrench in enumerate(self._ft_items):
            self._measurements.getMeasurement(idyn.SIX_AXIS_FORCE_TORQUE, index, wrench)
        self._contacts.computeNetWrenches(self._external_buffer)
        return self._torques, self._external, self._ft

    def inertial_wrenches(self, signals: Array, reference: Frame) -> Array:
        """(links, 6): what each link needs for its motion, and against gravity."""
        self._load(signals, reference)
        # "Without gravity" means no term of its own: proper accelerations include it.
        self._estimator.estimateLinkNetWrenchesWithoutGravity(self._external_buffer)
        return self._external

    def poses(self, signals: Array) -> Array:
        """(links, 12): position, m, and row-major rotation in the root's frame."""
        if signals is not self._posed:
            self._load_positions(signals)
            idyn.ForwardPositionKinematics(
                self._model,
                self._traversal,
                self._identity,
                self._joints[0],
                self._pose_buffer,
            )
            self._posed = signals
        return self._poses

    def torques_against(self, signals: Array, wrenches: Array) -> Array:
        """(joints,), Nm: what holds these (links, 6) external wrenches alone, -Jᵀw."""
        self._load_positions(signals)
        self._applied[...] = wrenches
        idyn.RNEADynamicPhase(
            self._model,
            self._traversal,
            self._joints[0],
            self._velocities,
            self._accelerations,
            self._applied_buffer,
            self._internal,
            self._generalised,
        )
        return self._static_torques

    def _load_positions(self, signals: Array) -> None:
        view, positions = self._inputs[0]
        view[:] = signals.data[positions]

    def _load(self, signals: Array, reference: Frame) -> None:
        if signals is not self._loaded:
            values = signals.data
            for view, signal in self._inputs:
                view[:] = values[signal]
            self._estimator.updateKinematicsFromFloatingBase(
                *self._joints, reference.index, *self._inertial
            )
            self._loaded = signals
