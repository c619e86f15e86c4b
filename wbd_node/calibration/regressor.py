"""The matrix Y for which an F/T sensor reads Y(q, q̇, q̈) φ (Traversaro et al. 2015).

φ has the ten inertial parameters of each link, link after link.
"""

from collections.abc import Sequence
from typing import Any

import idyntree.swig as idyn
import numpy as np

from wbd_node.calibration.free_side import FreeSide
from wbd_node.calibration.mass_moments import PER_LINK
from wbd_node.model.native import pose_buffer, vector_view
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Array, skew, wrench_transforms
from wbd_node.sensing.conditioning import SignalLayout


class SensorRegressor:
    """Cuts iDynTree's whole-body regressor down to each F/T sensor.

    It has iDynTree objects of its own, so it may run beside the estimator's thread.
    """

    def __init__(self, robot: Robot) -> None:
        self._layout = SignalLayout(robot)
        self._child_links = [sensor.child_link for sensor in robot.sensors]
        to_children = [sensor.reading_to_child for sensor in robot.sensors]
        self._child_to_reading = np.linalg.inv(np.reshape(to_children, (-1, 6, 6)))

        self._model = idyn.Model(robot.model)
        self._traversals: dict[int, Any] = {}
        # iDynTree's inputs, which are written through views.
        self._positions = idyn.JointPosDoubleArray(self._model)
        self._joint_motion = (
            self._positions,
            idyn.JointDOFsDoubleArray(self._model),
            idyn.JointDOFsDoubleArray(self._model),
        )
        self._base_motion = (idyn.Vector3(), idyn.Vector3(), idyn.Vector3())
        inputs = (*self._joint_motion, *self._base_motion)
        self._input_views = [vector_view(vector) for vector in inputs]
        # Its outputs.
        self._link_motion = (
            idyn.LinkVelArray(self._model),
            idyn.LinkAccArray(self._model),
        )
        self._pose_buffer, self._poses = pose_buffer(self._model)
        rows = 6 + len(robot.joint_names)
        self._matrix = idyn.MatrixDynSize(rows, PER_LINK * len(robot.link_names))

    def at(self, signals: Array, reference: Frame, sides: Sequence[FreeSide]) -> Array:
        """Each sensor's regressor at one state.

        Args:
            signals: The state, laid out as `SignalLayout` says.
            reference: The frame in which its inertial signals are given.
            sides: Each sensor's free side.

        Returns:
            (sensors, 6, 10 links), zero but for the links of a sensor's free side.
        """
        in_base = self._whole_body(signals, reference)
        child_to_base = wrench_transforms(self._poses[self._child_links])
        base_to_reading = self._child_to_reading @ np.linalg.inv(child_to_base)
        regressors: Array = base_to_reading @ in_base
        for sensor, side in enumerate(sides):
            if side is None:
                regressors[sensor] = 0.0
                continue
            # The sensor gives its child's side what that needs, and the opposite to the
            # other side.
            sign = 1.0 if side[self._child_links[sensor]] else -1.0
            regressors[sensor] *= sign * np.repeat(side, PER_LINK)
        return regressors

    def _whole_body(self, signals: Array, reference: Frame) -> Array:
        """(6, 10 links): the regressor of the wrench that the whole robot needs.

        It is in the frame of the base, which is the reference's link. This also brings
        the links' poses in that frame up to date.
        """
        model = self._model
        traversal = self._traversal_from(reference.link)
        self._set_inputs(signals, reference)
        idyn.dynamicsEstimationForwardVelAccKinematics(
            model,
            traversal,
            *self._base_motion,
            *self._joint_motion,
            *self._link_motion,
        )
        base_pose = idyn.Transform.Identity()
        idyn.ForwardPositionKinematics(
            model, traversal, base_pose, self._positions, self._pose_buffer
        )
        idyn.InverseDynamicsInertialParametersRegressor(
            model, traversal, self._pose_buffer, *self._link_motion, self._matrix
        )
        return np.array(self._matrix.toNumPy()[:6])  # the joints' rows follow

    def _traversal_from(self, base: int) -> Any:
        if base not in self._traversals:
            self._traversals[base] = idyn.Traversal()
            self._model.computeFullTreeTraversal(self._traversals[base], base)
        return self._traversals[base]

    def _set_inputs(self, signals: Array, reference: Frame) -> None:
        """iDynTree wants the base's motion at its origin, and not at the reference."""
        layout = self._layout
        to_base = reference.rotation
        acceleration = to_base @ signals[layout.proper_acceleration]
        angular_velocity = to_base @ signals[layout.angular_velocity]
        angular_acceleration = to_base @ signals[layout.angular_acceleration]
        tangential = skew(angular_acceleration)
        centripetal = skew(angular_velocity) @ skew(angular_velocity)
        at_origin = acceleration - (tangential + centripetal) @ reference.position

        values = (
            signals[layout.positions],
            signals[layout.velocities],
            signals[layout.accelerations],
            at_origin,
            angular_velocity,
            angular_acceleration,
        )
        for view, value in zip(self._input_views, values, strict=True):
            view[...] = value
