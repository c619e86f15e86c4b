"""What the report keeps of a run, in bounded memory."""

import numpy as np
from numpy.typing import NDArray

from wbd_node.contacts.contact import TOUCH_SOURCES
from wbd_node.messages.snapshot import is_unmeasured
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.recording.block import Block
from wbd_node.recording.touches import Touches
from wbd_node.recording.traces import Rows, Traces


class History:
    """Takes blocks of cycles.

    The traces' columns are `torques`, `torque_sd`, `ft`, `predicted_ft` and `quality`,
    and then two for each link in `links`: the size of its net contact force, and that
    size's standard deviation.

    Attributes:
        links: The links that have had a contact, each with its number.
    """

    def __init__(self, robot: Robot) -> None:
        joints = len(robot.joint_names)
        channels = 6 * len(robot.sensors)
        self.torques = range(joints)
        self.torque_sd = range(joints, 2 * joints)
        self.ft = range(2 * joints, 2 * joints + channels)
        self.predicted_ft = range(self.ft.stop, self.ft.stop + channels)
        self.quality = range(self.predicted_ft.stop, self.predicted_ft.stop + joints)
        self.links: dict[str, int] = {}
        self.touches = Touches()
        self._traces = Traces(self.quality.stop)

    def add(self, block: Block) -> None:
        """Take the next cycles."""
        cycles = len(block.times)
        is_known = self._follow_touches(block)
        # A broken sensor's numbers may overflow; they become gaps in the plots.
        with np.errstate(over="ignore", invalid="ignore"):
            columns = (
                block.torques,
                block.torque_sd,
                block.ft.reshape(cycles, -1),
                block.predicted_ft.reshape(cycles, -1),
                block.quality,
                self._link_forces(block, is_known),
            )
            rows = np.hstack(columns, dtype=np.float32)
        self._traces.add(np.array(block.times), rows)

    def traces(self) -> Traces:
        """The signals of all cycles so far."""
        return self._traces

    def force_column(self, link: str) -> int:
        """The column of a link's force; its standard deviation is in the next."""
        return self.quality.stop + 2 * self.links[link]

    def _follow_touches(self, block: Block) -> NDArray[np.bool_]:
        """Returns, for each contact, whether its force is known."""
        contacts = block.contacts
        is_known = np.ones(len(contacts.labels), dtype=bool)
        for row, (link, kind, source, is_ambiguous) in enumerate(contacts.labels):
            if source not in TOUCH_SOURCES:
                continue
            point = contacts.points[row].tolist()
            wrench = contacts.wrenches[row].tolist()
            if source == "skin" and is_unmeasured((link, point, wrench, kind, source)):
                is_known[row] = False
            self.touches.observe(
                block.times[contacts.cycles[row]],
                link,
                point,
                wrench if is_known[row] else None,
                source=source,
                point_sd=float(contacts.point_sd[row]),
                ambiguous=is_ambiguous,
            )
        return is_known

    def _link_forces(self, block: Block, is_known: NDArray[np.bool_]) -> Rows:
        """Per cycle and link, |f| and its deviation, √Σ (fᵢ sdᵢ)² / |f|."""
        contacts = block.contacts
        links = self.links
        numbers = [links.setdefault(c.link, len(links)) for c in contacts.labels]
        cycles = len(block.times)
        cells = cycles * len(links)
        cell = contacts.cycles * len(links) + np.array(numbers, dtype=np.intp)
        cell = cell[is_known]

        def summed(columns: Array) -> Rows:
            sums = [np.bincount(cell, column, cells) for column in columns[is_known].T]
            return np.array(sums, dtype=np.float32)

        forces = summed(contacts.wrenches[:, :3])
        squares = forces**2 + 1e-12  # no force has no direction
        variances = summed(contacts.force_sd**2)
        size_squared = squares.sum(axis=0)
        variance = (squares * variances).sum(axis=0) / size_squared
        pairs: Rows = np.sqrt(np.stack([size_squared, variance], axis=1))
        pairs[np.bincount(cell, minlength=cells) == 0] = np.nan
        return pairs.reshape(cycles, 2 * len(links))
