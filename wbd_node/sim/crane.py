"""A crane that lowers the simulated robot to the floor, and lifts it again."""

import mujoco
import numpy as np

from wbd_node.sim.body import Body
from wbd_node.sim.scenarios import GRAVITY, Hoisting

CLEARANCE = 0.04  # m between the hanging robot's soles and the floor
SLACK = 0.12  # m of rope that is paid out after that, which leaves room for a squat
ROPE_LENGTH = 1.0  # m
ROPE_STIFFNESS = 8000.0  # N/m
ROPE_DAMPING = 400.0  # N s/m
EYE_HEIGHT = 0.5  # m from the centre of mass up to where the rope meets the harness
# N s/m and Nm s/rad with which a hand on the harness steadies a robot that hangs.
STEADYING = np.repeat([40.0, 4.0], 3)


class Crane:
    """An elastic rope from a hook to a rigid harness on the root link.

    Making one hoists the robot, which must stand on the floor in its rest pose.
    """

    def __init__(self, body: Body, hoisting: Hoisting) -> None:
        self._body = body
        self._hoisting = hoisting
        self._root = body.model.body(body.root).id
        self._weight = GRAVITY * float(body.model.body_subtreemass[self._root])

        body.data.qpos[2] += CLEARANCE
        mujoco.mj_forward(body.model, body.data)
        up = np.array([0.0, 0.0, 1.0])
        eye = body.data.subtree_com[self._root] + EYE_HEIGHT * up
        root_to_world, root_position = body.pose(body.root)
        self._eye_in_root = (eye - root_position) @ root_to_world
        self._top = eye + (ROPE_LENGTH + self._weight / ROPE_STIFFNESS) * up
        self._stretch = self._weight / ROPE_STIFFNESS

    def pull(self, time: float) -> None:
        """Apply the rope's force for one step, at this time in s of the scenario."""
        model = self._body.model
        data = self._body.data
        # From the coordinates, since a step leaves the links' poses one step behind.
        eye = np.zeros(3)
        mujoco.mju_rotVecQuat(eye, self._eye_in_root, data.qpos[3:7])
        eye += data.qpos[:3]
        rope = self._top - (0.0, 0.0, self._paid_out(time)) - eye
        length = float(np.linalg.norm(rope))
        stretch = max(length - ROPE_LENGTH, 0.0)
        rate = (stretch - self._stretch) / model.opt.timestep
        self._stretch = stretch
        tension = max(ROPE_STIFFNESS * stretch + ROPE_DAMPING * rate, 0.0)

        # A floating root's six coordinates come first.
        forces = np.zeros(model.nv)
        pull = tension * rope / length
        mujoco.mj_applyFT(model, data, pull, np.zeros(3), eye, self._root, forces)
        steadying = -tension / self._weight * STEADYING * data.qvel[:6]
        data.qfrc_applied[:6] = forces[:6] + steadying

    def _paid_out(self, time: float) -> float:
        """How far the hook is below its highest place, m."""
        hoisting = self._hoisting
        down = _ease((time - hoisting.down_at) / hoisting.seconds)
        up = _ease((time - hoisting.up_at) / hoisting.seconds)
        return (CLEARANCE + SLACK) * (down - up)


def _ease(progress: float) -> float:
    """From 0 to 1, with no speed at either end."""
    progress = min(max(progress, 0.0), 1.0)
    return progress**2 * (3 - 2 * progress)
