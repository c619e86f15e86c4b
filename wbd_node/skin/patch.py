"""One skin part's frames become events: threshold, cluster, integrate the pressure."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wbd_node.contacts.skin_map import SkinSite
from wbd_node.errors import InputError
from wbd_node.model.pose import Pose
from wbd_node.model.spatial import Array, wrench_about
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.sample import SkinEvent
from wbd_node.settings.schema import Skin
from wbd_node.skin.baseline import Baseline
from wbd_node.skin.gains import PatchGains, read_gains
from wbd_node.skin.positions import TaxelPositions, position_folders, read_positions
from wbd_node.skin.surface import SkinSurface

FULL_SCALE = 255.0  # counts
BINARISED_TOUCH = 100.0  # what skinManager sends for any pressure when it binarises


class _Cluster(NamedTuple):
    """One touch, as taxel indices.

    Attributes:
        active: Neighbouring taxels that are all above their thresholds.
        covered: Those and their rim, where the pressure fades below the threshold.
    """

    active: NDArray[np.intp]
    covered: NDArray[np.intp]


class Patch:
    """Finds the touches on one skin part. All geometry is in that part's frame.

    Attributes:
        site: Where the part is on the robot.
        taxels: Its taxels' channels and positions.
        surface: The mesh through them.
        gains: Its calibration; without one, its events have no wrench.
        binarised: Whether its compensated stream only says which taxels are touched,
            going by the last frame that had a touch.
    """

    def __init__(
        self,
        site: SkinSite,
        taxels: TaxelPositions,
        gains: PatchGains | None,
        settings: Skin,
    ) -> None:
        self.site = site
        self.taxels = taxels
        self.gains = gains
        self.binarised = False
        skin_in_link = Pose(site.frame.rotation, site.frame.position)
        self.surface = SkinSurface(taxels, inside=skin_in_link.from_parent(site.centre))

        count = len(taxels.channels)
        self._is_raw = settings.taxels == "raw"
        self._saturated_reading = 0.0 if self._is_raw else FULL_SCALE
        self._baseline = Baseline(count, settings.threshold)
        # Activations times this are a touch's weighted sums, and last their total.
        columns = [self.surface.points, self.surface.normals, np.ones(count)]
        self._geometry = np.column_stack(columns)
        if gains is not None:
            self._linear = np.array(gains.linear)[taxels.channels]
            self._quadratic = np.array(gains.quadratic)[taxels.channels]

    def problem_with(self, frame: Array) -> Problem | None:
        """Why a frame cannot be used; None if it can."""
        if np.shape(frame) != (self.taxels.channel_count,):
            return Problem.WRONG_SIZE
        # Several times faster than `min` and `max`, and finds a NaN too.
        lowest = frame[frame.argmin()]
        highest = frame[frame.argmax()]
        if lowest >= 0.0 and highest <= FULL_SCALE:
            return None
        if math.isfinite(lowest) and math.isfinite(highest):
            return Problem.OUT_OF_RANGE
        return Problem.NON_FINITE

    def activations(self, frame: Array) -> Array | None:
        """A frame's counts above rest, (taxels,); None while a baseline is learnt."""
        values = frame.take(self.taxels.channels)
        return self._baseline.activations(values) if self._is_raw else values

    def events(self, frame: Array) -> list[SkinEvent]:
        """The touches in the next frame, (channels,), which must have no problem."""
        activations = self.activations(frame)
        if activations is None:
            return []
        active = (activations > self._baseline.thresholds).nonzero()[0]
        clusters = self._clusters(active.tolist())
        if self._is_raw:
            covered = [cluster.covered for cluster in clusters]
            loaded = np.concatenate(covered) if covered else None
            self._baseline.follow_drift(activations, loaded)
        elif clusters:
            pressed = activations[activations > 0]
            self.binarised = bool((pressed == BINARISED_TOUCH).all())
        return [self._event(frame, activations, cluster) for cluster in clusters]

    def pressures(
        self, activations: Array, taxels: NDArray[np.intp] | slice = slice(None)
    ) -> Array:
        """The pressure at some taxels, Pa, from the activations of all. Needs gains."""
        counts = activations[taxels]
        pascals_per_count = self._linear[taxels] + self._quadratic[taxels] * counts
        return np.asarray(counts * pascals_per_count)

    def _clusters(self, active: list[int]) -> list[_Cluster]:
        """Group the active taxels. A rim between two groups goes to the first."""
        remaining = set(active)
        claimed: set[int] = set()
        clusters = []
        while remaining:
            members, covered = self._take_connected(remaining)
            covered -= claimed
            claimed |= covered
            covered_indices = np.fromiter(covered, np.intp, len(covered))
            clusters.append(_Cluster(np.array(sorted(members)), covered_indices))
        return clusters

    def _take_connected(self, remaining: set[int]) -> tuple[list[int], set[int]]:
        """Remove one connected group; return it, and it with all its neighbours."""
        neighbours = self.surface.neighbours
        members: list[int] = []
        covered: set[int] = set()
        frontier = {remaining.pop()}
        while frontier:
            members += frontier
            covered.update(*[neighbours[taxel] for taxel in frontier])
            frontier = remaining & covered
            remaining -= frontier
        return members, covered

    def _event(self, frame: Array, activations: Array, cluster: _Cluster) -> SkinEvent:
        """Its point and normal are the means of its taxels', weighted by activation."""
        active, covered = cluster
        sums = activations[active].dot(self._geometry.take(active, 0))
        x, y, z, normal_x, normal_y, normal_z, total = sums.tolist()
        channels = self.taxels.channels[active]
        event = SkinEvent(
            part=self.site.patch.name,
            point=(x / total, y / total, z / total),
            normal=(normal_x / total, normal_y / total, normal_z / total),
            taxels=channels.tolist(),
            pressure=total / len(active),
        )
        if self.gains is None or self.binarised:
            return event

        pressures = self.pressures(activations, covered)
        wrench_about_origin = pressures.dot(self.surface.weights.take(covered, 0))
        event.wrench = wrench_about(wrench_about_origin, event.point)
        is_at_limit = self._saturated_reading in frame[channels].tolist()
        is_beyond_calibration = max(pressures.tolist()) > self.gains.max_pressure
        event.saturated = is_at_limit or is_beyond_calibration
        return event


def load_patches(
    sites: Mapping[str, SkinSite], settings: Skin, journal: Journal
) -> dict[str, Patch]:
    """A patch for each skin part whose position file is found; the rest are noted.

    Raises:
        InputError: No part has a file, or a file is malformed.
    """
    gains = read_gains(settings.calibration) if settings.calibration else {}
    folders = position_folders(settings.positions)
    patches = {}
    for name, site in sites.items():
        candidates = (folder / site.positions for folder in folders)
        path = next((path for path in candidates if path.is_file()), None)
        if path is not None:
            taxels = read_positions(path, site.patch)
            patches[name] = Patch(site, taxels, gains.get(name), settings)

    if not patches:
        searched = ", ".join(map(str, folders))
        raise InputError(
            f"no taxel position file (such as left_foot.txt) is in {searched}; "
            "set skin.positions"
        )
    if missing := ", ".join(name for name in sites if name not in patches):
        journal.note(f"no taxel position file for {missing}: their taxels are not read")
    return patches
