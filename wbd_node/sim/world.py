"""What is around the robot: the floor, a table, a fixture for one foot, and the shapes
that meet them.
"""

from typing import Any

import mujoco
import numpy as np

from wbd_node.model import icub
from wbd_node.sim.body import Body
from wbd_node.sim.scenarios import Scenario

TIME_STEP = 0.001
FRICTION = 1.0
TABLE_FRICTION = 0.5
TABLE_GAP = 0.015  # m below the forearms at the start
FOREARM_PAD_RADIUS = 0.035
FOREARM_PAD_REACH = 0.03  # m from the forearm's frame towards the elbow
_STIFF = {"solref": (0.005, 1.0), "solimp": (0.97, 0.995, 0.001, 0.5, 2.0)}
_WORLD, _ROBOT = {"contype": 1, "conaffinity": 0}, {"contype": 0, "conaffinity": 1}


def furnish(scenario: Scenario, body: Body, spec: Any) -> None:
    spec.option.timestep = TIME_STEP
    if scenario.mount == "l_sole":
        kind, by_body = mujoco.mjtEq.mjEQ_WELD, mujoco.mjtObj.mjOBJ_BODY
        spec.add_equality(
            type=kind,
            objtype=by_body,
            name1=body.placement("l_sole").link,
            name2="world",
            **_STIFF,
        )
    if scenario.mount != "floor":
        return
    spec.option.cone, spec.option.impratio = mujoco.mjtCone.mjCONE_ELLIPTIC, 10
    spec.worldbody.add_geom(
        type=mujoco.mjtGeom.mjGEOM_PLANE,
        size=(2, 2, 0.1),
        friction=(FRICTION, 0, 0),
        **_WORLD,
        **_STIFF,
    )
    corners = np.array(icub.SOLE_POLYGON)
    for name in icub.SOLES:
        sole = body.placement(name)
        box = sole.then(np.eye(3), np.array([*corners.mean(axis=0), 0.005]))
        size = (*np.ptp(corners, axis=0) / 2, 0.005)
        spec.body(sole.link).add_geom(
            type=mujoco.mjtGeom.mjGEOM_BOX,
            size=size,
            pos=box.position,
            quat=box.quaternion,
            density=0,
            **_ROBOT,
            **_STIFF,
        )
    if scenario.table:
        table = spec.worldbody.add_body(name="table", mocap=True, pos=(2.0, 0.0, 0.0))
        friction = (TABLE_FRICTION, 0, 0)
        table.add_geom(
            name="table",
            type=mujoco.mjtGeom.mjGEOM_BOX,
            size=(0.15, 0.4, 0.02),
            friction=friction,
            priority=1,
            **_WORLD,
        )
        for letter in icub.SIDES.values():
            forearm = body.placement(f"{letter}_forearm_dh_frame")
            towards_elbow = -forearm.position / np.linalg.norm(forearm.position)
            spec.body(forearm.link).add_geom(
                name=f"{letter}_forearm",
                type=mujoco.mjtGeom.mjGEOM_SPHERE,
                size=(FOREARM_PAD_RADIUS, 0, 0),
                pos=forearm.position + FOREARM_PAD_REACH * towards_elbow,
                density=0,
                **_ROBOT,
            )


def place(scenario: Scenario, body: Body) -> None:
    """With the joints in their pose, stand the left sole at the origin, and put the
    table under the forearms.
    """
    if scenario.mount == "pole":
        return
    model, data = body.model, body.data
    data.qpos[:7] = (0, 0, 0, 1, 0, 0, 0)
    mujoco.mj_kinematics(model, data)
    rotation, position = body.pose("l_sole")
    data.qpos[:3] = -position @ rotation
    mujoco.mju_mat2Quat(data.qpos[3:7], rotation.T.ravel())
    mujoco.mj_kinematics(model, data)
    if scenario.mount == "l_sole":
        foot = data.body(body.placement("l_sole").link)
        world_in_foot = foot.xquat * (1, -1, -1, -1)
        model.eq_data[0, :11] = (
            0,
            0,
            0,
            *(-foot.xpos @ foot.xmat.reshape(3, 3)),
            *world_in_foot,
            1.0,
        )
    if scenario.table:
        pads = np.mean(
            [data.geom(f"{letter}_forearm").xpos for letter in icub.SIDES.values()],
            axis=0,
        )
        data.mocap_pos[0] = pads + np.array(
            [0.08, 0.0, -FOREARM_PAD_RADIUS - TABLE_GAP - 0.02]
        )
