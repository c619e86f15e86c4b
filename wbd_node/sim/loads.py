"""Applies a scenario's pushes and presses, and finds what the skin feels."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import mujoco
import numpy as np

from wbd_node.model import icub
from wbd_node.model.spatial import Array
from wbd_node.sim.body import Body
from wbd_node.sim.scenarios import Press, Push
from wbd_node.sim.skin import SimulatedPatch
from wbd_node.sim.world import forearm_pad

Skin = Mapping[str, SimulatedPatch]


@dataclass
class FeltTouch:
    """A touch on the skin.

    Attributes:
        patch: The part that is touched.
        point: (3,), in its link's frame, m.
        normal: (3,), outward, in its link's frame.
        force: Its size along the normal, N.
        pressure: (taxels,), Pa.
    """

    patch: SimulatedPatch
    point: Array
    normal: Array
    force: float
    pressure: Array


def apply_loads(
    body: Body, skin: Skin, loads: Iterable[Push | Press], time: float
) -> list[FeltTouch]:
    """Replace the forces on the body with those at this time, in s of the scenario.

    Returns:
        The presses among them.
    """
    body.data.xfrc_applied[:] = 0.0
    felt = []
    for load in loads:
        from_nearer_end = min(time - load.start, load.end - time)
        share = min(1.0, from_nearer_end / load.ramp)
        if share <= 0:
            continue
        if isinstance(load, Push):
            frame = body.placement(load.frame)
            force_in_link = share * frame.rotation @ load.force
            body.apply(frame.link, frame.position, force_in_link)
        else:
            felt.append(_apply_press(body, skin[load.part], load, time, share))
    return felt


def table_touches(body: Body, skin: Skin) -> list[FeltTouch]:
    """The table's contacts with the forearms, after `mj_forward`.

    They are good for skin events only: the taxels do not reach round to the underside,
    so the pressure is put at the patch's middle.
    """
    return [
        _table_touch(body, skin[f"{side}_forearm"], index)
        for index in range(body.data.ncon)
        for side in icub.SIDES
        if body.model.geom(forearm_pad(side)).id in body.data.contact[index].geom
    ]


def _apply_press(
    body: Body, patch: SimulatedPatch, press: Press, time: float, share: float
) -> FeltTouch:
    along = float(np.interp(time, (press.start, press.end), press.along))
    point, normal = patch.shape.at(along, press.around)
    tilt = math.radians(press.tilt_degrees)
    along_axis = patch.shape.axes[0]
    direction = math.sin(tilt) * along_axis - math.cos(tilt) * normal
    force = share * press.newtons
    body.apply(patch.shape.link, point, force * direction)

    normal_force = force * math.cos(tilt)
    pressure = patch.pressure(along, press.around, normal_force)
    return FeltTouch(patch, point, normal, normal_force, pressure)


def _table_touch(body: Body, patch: SimulatedPatch, contact: int) -> FeltTouch:
    wrench = np.zeros(6)
    mujoco.mj_contactForce(body.model, body.data, contact, wrench)
    normal_force = float(wrench[0])  # a contact's first axis is its normal

    link_to_world, origin = body.pose(patch.shape.link)
    point = (body.data.contact[contact].pos - origin) @ link_to_world
    down = -link_to_world[2]
    pressure = patch.pressure(0.0, 0.0, normal_force)
    return FeltTouch(patch, point, down, normal_force, pressure)
