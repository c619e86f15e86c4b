"""The 3D view: the robot coloured by subgraph, an arrow at each contact, and the soles'
centres of pressure.
"""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from wbd_node.estimation.dynamics import Dynamics
from wbd_node.messages.snapshot import Scene, is_unmeasured
from wbd_node.model.pose import Pose, positions_of, rotations_of
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.view.meshes import link_meshes

SUBGRAPH_COLOURS = (
    (205, 210, 216),
    (126, 172, 220),
    (140, 200, 150),
    (176, 150, 214),
    (110, 200, 200),
    (226, 200, 120),
    (224, 166, 186),
)
AWAY_COLOUR = (235, 235, 235)
SOURCE_COLOURS = {
    "skin": (225, 35, 35),
    "located": (0, 150, 110),
    "assumed": (35, 80, 220),
    "user": (150, 30, 170),
    "support": (60, 60, 60),
}
COP_COLOUR = (255, 140, 0)
MIN_FORCE = 2.0  # N; below it, an assumed contact is only noise
# a square-root scale fits a touch and the robot's weight in one picture
METRES_PER_ROOT_NEWTON = 0.04
MAX_ARROW = 0.4  # m
MAX_HALO = 0.15  # m
FLOOR_DEPTH = 0.65  # m below the root, while no sole stands


def source_text(source: str, point_sd: float, ambiguous: bool) -> str:
    """Where a contact comes from; for a located one, how sure its place is."""
    if source != "located":
        return source
    return f"located ± {200 * point_sd:.1f} cm{', ambiguous' if ambiguous else ''}"


class RobotScene:
    """One robot in viser's scene, turned so that gravity points down."""

    def __init__(self, scene: Any, robot: Robot) -> None:
        self._scene = scene
        self._robot = robot
        self._dynamics = Dynamics(robot)
        self._root = scene.add_frame("/robot", show_axes=False)
        self._links = {
            link: scene.add_mesh_simple(
                f"/robot/link{link}",
                *mesh,
                color=AWAY_COLOUR,
                side="double",  # a mirrored mesh has its faces inside out
                flat_shading=True,
                cast_shadow=False,
                receive_shadow=False,
            )
            for link, mesh in link_meshes(robot).items()
        }
        self._colours: dict[int, tuple[int, int, int]] = {}
        self._markers: dict[str, Any] = {}
        self._floor = scene.add_grid(
            "/floor", 2.0, 2.0, cell_size=0.1, section_size=0.5
        )
        self._floor.position = (0.0, 0.0, -FLOOR_DEPTH)

    def remove(self) -> None:
        """Take the robot out of the scene."""
        self._root.remove()

    def show(self, scene: Scene) -> None:
        """Draw one cycle."""
        angles = dict(zip(scene.joint_names, scene.joint_positions, strict=True))
        positions = np.nan_to_num([angles[name] for name in self._robot.joint_names])
        at_rest = self._dynamics.layout.at_rest(positions, np.zeros(3))
        poses = self._dynamics.poses(at_rest)
        if any(scene.gravity) and np.isfinite(scene.gravity).all():
            upright = Rotation.align_vectors([(0, 0, -1)], [scene.gravity])[0]
            self._root.wxyz = np.roll(upright.as_quat(), 1)
            self._move_floor(scene, upright)
        self._move_links(poses, scene.subgraph_of_link)
        self._keep_only(self._contacts(scene, poses) | self._pressures(scene))

    def show_away(self) -> None:
        """Stale arrows would look like live ones."""
        self._keep_only({})
        for link in self._links:
            self._paint(link, AWAY_COLOUR)

    def _move_floor(self, scene: Scene, upright: Rotation) -> None:
        """The root stays in place, so the floor comes to the soles that stand."""
        centres = list(scene.centres_of_pressure.values())
        height = upright.apply(centres)[:, 2].min() if centres else -FLOOR_DEPTH
        self._floor.position = (0.0, 0.0, float(height))

    def _move_links(self, poses: Array, subgraph_of_link: dict[str, int]) -> None:
        rotations = Rotation.from_matrix(rotations_of(poses))
        quaternions = np.roll(rotations.as_quat(), 1, axis=1)
        positions = positions_of(poses).copy()
        for link, handle in self._links.items():
            handle.position = positions[link]
            handle.wxyz = quaternions[link]
            subgraph = subgraph_of_link.get(self._robot.link_names[link], 0)
            self._paint(link, SUBGRAPH_COLOURS[subgraph % len(SUBGRAPH_COLOURS)])

    def _contacts(self, scene: Scene, poses: Array) -> dict[str, Any]:
        shown: dict[str, Any] = {}
        for index, contact in enumerate(scene.contacts):
            link, point, wrench, _, source = contact
            _, point_sd, ambiguous = scene.contact_sd[index]
            force = math.hypot(*wrench[:3])
            pose = Pose.from_row(poses[self._robot.frame(link).link])
            tip = pose.to_parent(point)
            if source == "skin" and is_unmeasured(contact):
                shown |= self._label(index, tip, f"{link} is touched; force unknown")
            if not (0.1 if source == "skin" else MIN_FORCE) <= force < math.inf:
                continue
            length = min(METRES_PER_ROOT_NEWTON * math.sqrt(force) + 0.03, MAX_ARROW)
            tail = tip - length / force * pose.rotation @ wrench[:3]
            text = f"{link} {force:.1f} N ({source_text(source, point_sd, ambiguous)})"
            shown |= self._arrow(index, tail, tip, source, text)
            if source == "located":
                shown |= self._halo(index, tip, 2 * point_sd)
        return shown

    def _arrow(
        self, index: int, tail: Array, tip: Array, source: str, text: str
    ) -> dict[str, Any]:
        arrow_name = f"/robot/{source}{index}"
        points = np.array([[tail, tip]], dtype=np.float32)
        arrow = self._markers.get(arrow_name) or self._scene.add_arrows(
            arrow_name,
            points,
            SOURCE_COLOURS[source],
            shaft_radius=0.005,
            head_radius=0.014,
            head_length=0.035,
        )
        arrow.points = points
        return {arrow_name: arrow} | self._label(index, tail, text)

    def _label(self, index: int, position: Array, text: str) -> dict[str, Any]:
        name = f"/robot/label{index}"
        label = self._markers.get(name) or self._scene.add_label(
            name, text, anchor="bottom-center"
        )
        label.position = position
        label.text = text
        return {name: label}

    def _halo(self, index: int, centre: Array, radius: float) -> dict[str, Any]:
        """A ball around a located contact, as large as the doubt about its place."""
        name = f"/robot/halo{index}"
        halo = self._markers.get(name) or self._scene.add_icosphere(
            name, radius, SOURCE_COLOURS["located"], opacity=0.3, cast_shadow=False
        )
        halo.radius = round(min(radius, MAX_HALO), 3)
        halo.position = centre
        return {name: halo}

    def _pressures(self, scene: Scene) -> dict[str, Any]:
        shown = {}
        for index, position in enumerate(scene.centres_of_pressure.values()):
            name = f"/robot/cop{index}"
            shown[name] = self._markers.get(name) or self._scene.add_icosphere(
                name, 0.014, COP_COLOUR
            )
            shown[name].position = np.array(position)
        return shown

    def _paint(self, link: int, colour: tuple[int, int, int]) -> None:
        if self._colours.get(link) != colour:
            self._colours[link] = colour
            self._links[link].color = colour

    def _keep_only(self, shown: dict[str, Any]) -> None:
        for name in self._markers.keys() - shown.keys():
            self._markers[name].remove()
        self._markers = shown
