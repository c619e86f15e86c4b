"""iDynTree's regressor, cut down to each F/T sensor: reading = regressor @ inertial
parameters.
"""

from collections.abc import Sequence
from typing import Any

import idyntree.swig as idyn
import numpy as np
from numpy.typing import NDArray

from wbd_node.model.native import pose_buffer, vector_view
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Array, skew, wrench_transforms
from wbd_node.sensing.conditioning import SignalLayout


class SensorRegressor:
    """Has iDynTree objects of its own, so it may run beside the estimator's thread."""

    def __init__(self, robot: Robot) -> None:
        self._robot, self._layout = robot, SignalLayout(robot)
        model = self._model = idyn.Model(robot.model)
        self._joints = (
            idyn.JointPosDoubleArray(model),
            idyn.JointDOFsDoubleArray(model),
            idyn.JointDOFsDoubleArray(model),
        )
        self._inertial = idyn.Vector3(), idyn.Vector3(), idyn.Vector3()
        self._views = [
            vector_view(vector) for vector in (*self._joints, *self._inertial)
        ]
        self._link_motion = idyn.LinkVelArray(model), idyn.LinkAccArray(model)
        self._pose_buffer, self._poses = pose_buffer(model)
        self._matrix = idyn.MatrixDynSize(
            6 + len(robot.joint_names), 10 * len(robot.link_names)
        )
        self._traversals: dict[int, Any] = {}
        self._children = [sensor.child_link for sensor in robot.sensors]
        self._child_to_reading = np.linalg.inv(
            np.reshape([s.reading_to_child for s in robot.sensors], (-1, 6, 6))
        )

    def at(
        self,
        signals: Array,
        reference: Frame,
        sides: Sequence[NDArray[np.bool_] | None],
    ) -> Array:
        """Per sensor, a 6 x (10 links) matrix over the links of its free side; zero
        where it has none.
        """
        total = self._whole_body(signals, reference)
        to_reference = wrench_transforms(self._poses[self._children])
        regressors: Array = self._child_to_reading @ np.linalg.inv(to_reference) @ total
        for regressor, child, side in zip(
            regressors, self._children, sides, strict=True
        ):
            # The sensor gives its child's side what that needs, and the opposite to the
            # other side.
            regressor *= (
                0.0
                if side is None
                else np.repeat(side, 10) * (1.0 if side[child] else -1.0)
            )
        return regressors

    def _whole_body(self, signals: Array, reference: Frame) -> Array:
        """The wrench that each link needs, in the frame of the reference's link."""
        if reference.link not in self._traversals:
            self._traversals[reference.link] = idyn.Traversal()
            self._model.computeFullTreeTraversal(
                self._traversals[reference.link], reference.link
            )
        traversal, values = (
            self._traversals[reference.link],
            [signals[part] for part in self._layout.motion],
        )
        acceleration, velocity, angular = (
            reference.rotation @ vector for vector in values[3:]
        )
        at_origin = (
            acceleration
            - (skew(angular) + skew(velocity) @ skew(velocity)) @ reference.position
        )
        for view, value in zip(
            self._views, (*values[:3], at_origin, velocity, angular), strict=True
        ):
            view[...] = value
        idyn.dynamicsEstimationForwardVelAccKinematics(
            self._model, traversal, *self._inertial, *self._joints, *self._link_motion
        )
        idyn.ForwardPositionKinematics(
            self._model,
            traversal,
            idyn.Transform.Identity(),
            self._joints[0],
            self._pose_buffer,
        )
        idyn.InverseDynamicsInertialParametersRegressor(
            self._model, traversal, self._pose_buffer, *self._link_motion, self._matrix
        )
        return np.array(self._matrix.toNumPy()[:6])
