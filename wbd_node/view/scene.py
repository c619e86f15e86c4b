"""The 3D view: the robot coloured by subgraph, an arrow at each contact, and the soles'
centres of pressure.
"""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from wbd_node.estimation.dynamics import Dynamics
from wbd_node.model.robot import Robot
from wbd_node.view.meshes import link_meshes
from wbd_node.wire.snapshot import Scene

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
    "assumed": (35, 80, 220),
    "user": (150, 30, 170),
    "support": (60, 60, 60),
}
COP_COLOUR = (255, 140, 0)
MIN_FORCE = 2.0  # N; below it, an assumed contact is only noise
# a square-root scale fits a touch and the robot's weight in one picture
METRES_PER_ROOT_NEWTON = 0.04
MAX_ARROW = 0.4  # m


class RobotScene:
    def __init__(self, scene: Any, robot: Robot) -> None:
        self._scene, self._robot, self._dynamics = scene, robot, Dynamics(robot)
        self._root = scene.add_frame("/robot", show_axes=False)
        self._links = {
            link: scene.add_mesh_simple(
                f"/robot/link{link}",
                mesh.vertices,
                mesh.faces,
                color=AWAY_COLOUR,
                flat_shading=True,
                cast_shadow=False,
                receive_shadow=False,
            )
            for link, mesh in link_meshes(robot).items()
        }
        self._bare = [
            link
            for link in robot.links_from_root[1:]
            if not self._links or robot.parent_link[link] not in self._links
        ]
        self._colours: dict[int, tuple[int, int, int]] = {}
        self._markers: dict[str, Any] = {}
        self._floor = scene.add_grid(
            "/floor", 2.0, 2.0, cell_size=0.1, section_size=0.5, position=(0, 0, -0.65)
        )

    def remove(self) -> None:
        self._root.remove()

    def show(self, scene: Scene) -> None:
        positions = np.array(
            [
                dict(zip(scene.joint_names, scene.joint_positions, strict=True)).get(
                    n, 0.0
                )
                for n in self._robot.joint_names
            ]
        )
        poses = self._dynamics.poses(
            self._dynamics.layout.at_rest(positions, np.zeros(3))
        )
        rotations = poses[:, 3:].reshape(-1, 3, 3)
        quaternions = np.roll(Rotation.from_matrix(rotations).as_quat(), 1, axis=1)
        if any(scene.gravity):
            self._root.wxyz = np.roll(
                Rotation.align_vectors([(0, 0, -1)], [scene.gravity])[0].as_quat(), 1
            )
        for link, handle in self._links.items():
            handle.position, handle.wxyz = poses[link, :3].copy(), quaternions[link]
            subgraph = scene.subgraph_of_link.get(self._robot.link_names[link], 0)
            self._paint(link, SUBGRAPH_COLOURS[subgraph % len(SUBGRAPH_COLOURS)])

        shown: dict[str, Any] = {}
        for index, (link_name, point, wrench, _, source) in enumerate(scene.contacts):
            force, link = math.hypot(*wrench[:3]), self._robot.frame(link_name).link
            if force >= MIN_FORCE or (source == "skin" and force > 0.1):
                tip = poses[link, :3] + rotations[link] @ point
                length = min(
                    METRES_PER_ROOT_NEWTON * math.sqrt(force) + 0.03, MAX_ARROW
                )
                tail = tip - length / force * rotations[link] @ wrench[:3]
                shown |= self._arrow(
                    index, tail, tip, source, f"{link_name} {force:.1f} N ({source})"
                )
        for index, position in enumerate(scene.centres_of_pressure.values()):
            name = f"/robot/cop{index}"
            shown[name] = self._markers.get(name) or self._scene.add_icosphere(
                name, 0.014, COP_COLOUR
            )
            shown[name].position = np.array(position)
        if self._bare:
            bones = np.stack(
                [
                    poses[self._bare, :3],
                    poses[[self._robot.parent_link[b] for b in self._bare], :3],
                ],
                axis=1,
            )
            shown["/robot/bones"] = self._scene.add_line_segments(
                "/robot/bones", bones, SOURCE_COLOURS["support"]
            )
        self._keep_only(shown)

    def show_away(self) -> None:
        """Stale arrows would look like live ones."""
        self._keep_only({})
        for link in self._links:
            self._paint(link, AWAY_COLOUR)

    def _arrow(
        self, index: int, tail: Any, tip: Any, source: str, text: str
    ) -> dict[str, Any]:
        arrow_name, label_name = f"/robot/{source}{index}", f"/robot/label{index}"
        points = np.array([[tail, tip]], dtype=np.float32)
        arrow = self._markers.get(arrow_name) or self._scene.add_arrows(
            arrow_name,
            points,
            SOURCE_COLOURS[source],
            shaft_radius=0.005,
            head_radius=0.014,
            head_length=0.035,
        )
        label = self._markers.get(label_name) or self._scene.add_label(label_name, text)
        arrow.points, label.position, label.text = points, tail, text
        return {arrow_name: arrow, label_name: label}

    def _paint(self, link: int, colour: tuple[int, int, int]) -> None:
        if self._colours.get(link) != colour:
            self._colours[link] = self._links[link].color = colour

    def _keep_only(self, shown: dict[str, Any]) -> None:
        for name in self._markers.keys() - shown.keys():
            self._markers[name].remove()
        self._markers = shown
