"""What the report keeps of a run, cycle by cycle and in bounded memory."""

import struct
from itertools import chain

import numpy as np

from wbd_node.contacts.contact import TOUCH_SOURCES
from wbd_node.messages.snapshot import Snapshot, is_unmeasured
from wbd_node.model.robot import Robot
from wbd_node.recording.touches import Touches
from wbd_node.recording.traces import Rows, Traces

BLOCK = 256  # cycles that become arrays at once
_CONTACT_WIDTH = 11  # cycle, link, wrench, the force's standard deviations


class History:
    """Takes snapshots one at a time.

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
        self._times: list[float] = []
        self._signals: list[float] = []
        self._contacts: list[float] = []

    def add(self, snapshot: Snapshot) -> None:
        """Take the next cycle."""
        signals = self._signals
        signals += snapshot.torques
        signals += snapshot.torque_sd
        for wrench in chain(snapshot.ft, snapshot.predicted_ft):
            signals += wrench
        signals += snapshot.quality
        self._add_contacts(snapshot)
        self._times.append(snapshot.time)
        if len(self._times) == BLOCK:
            self._flush()

    def traces(self) -> Traces:
        """The signals of all cycles so far."""
        self._flush()
        return self._traces

    def force_column(self, link: str) -> int:
        """The column of a link's force; its standard deviation is in the next."""
        return self.quality.stop + 2 * self.links[link]

    def _add_contacts(self, snapshot: Snapshot) -> None:
        cycle = len(self._times)
        links = self.links
        numbers = self._contacts
        for contact, error in zip(snapshot.contacts, snapshot.contact_sd, strict=True):
            link, point, wrench, _, source = contact
            force_sd, point_sd, ambiguous = error
            number = links.setdefault(link, len(links))
            is_known = source != "skin" or not is_unmeasured(contact)
            if is_known:
                numbers += (cycle, number)
                numbers += wrench
                numbers += force_sd
            if source in TOUCH_SOURCES:
                self.touches.observe(
                    snapshot.time,
                    link,
                    point,
                    wrench if is_known else None,
                    source=source,
                    point_sd=point_sd,
                    ambiguous=ambiguous,
                )

    def _flush(self) -> None:
        if not self._times:
            return
        # A broken sensor's numbers may overflow; they become gaps in the plots.
        with np.errstate(over="ignore", invalid="ignore"):
            signals = _array(self._signals).reshape(len(self._times), -1)
            rows = np.hstack([signals, self._link_forces()])
        self._traces.add(np.array(self._times), rows)
        self._times.clear()
        self._signals.clear()
        self._contacts.clear()

    def _link_forces(self) -> Rows:
        """Per cycle and link, |f| and its deviation, √Σ (fᵢ sdᵢ)² / |f|."""
        contacts = _array(self._contacts).reshape(-1, _CONTACT_WIDTH)
        cycles = len(self._times)
        cells = cycles * len(self.links)
        cell = (contacts[:, 0] * len(self.links) + contacts[:, 1]).astype(np.intp)

        def summed(columns: Rows) -> Rows:
            sums = [np.bincount(cell, column, cells) for column in columns.T]
            return np.array(sums, dtype=np.float32)

        squares = summed(contacts[:, 2:5]) ** 2 + 1e-12  # no force has no direction
        variances = summed(contacts[:, 8:] ** 2)
        size_squared = squares.sum(axis=0)
        variance = (squares * variances).sum(axis=0) / size_squared
        pairs: Rows = np.sqrt(np.stack([size_squared, variance], axis=1))
        pairs[np.bincount(cell, minlength=cells) == 0] = np.nan
        return pairs.reshape(cycles, 2 * len(self.links))


def _array(numbers: list[float]) -> Rows:
    # This takes under half of the time of np.array.
    packed = struct.pack(f"{len(numbers)}d", *numbers)
    return np.frombuffer(packed).astype(np.float32)
