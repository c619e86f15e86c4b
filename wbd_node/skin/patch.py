"""One skin part's frames become skin events: threshold, cluster, and integrate the
pressure.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from wbd_node.contacts.skin_map import SkinSite
from wbd_node.errors import InputError
from wbd_node.model.spatial import Array, wrench_about
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.sample import SkinEvent
from wbd_node.settings.schema import Skin
from wbd_node.skin.baseline import Baseline
from wbd_node.skin.gains import PatchGains, read_gains
from wbd_node.skin.positions import TaxelPositions, position_folders, read_positions
from wbd_node.skin.surface import Surface

FULL_SCALE = 255.0
BINARISED_TOUCH = 100.0  # what skinManager sends for any pressure when it binarises


class Patch:
    def __init__(
        self,
        site: SkinSite,
        taxels: TaxelPositions,
        gains: PatchGains | None,
        settings: Skin,
    ) -> None:
        self.site, self.taxels = site, taxels
        self.surface = Surface(
            taxels,
            site.frame.rotation.T @ (np.array(site.centre) - site.frame.position),
        )
        self.binarised = False
        self._raw = settings.taxels == "raw"
        self._baseline = Baseline(len(taxels.channels), settings.threshold)
        self._geometry = np.column_stack(
            [self.surface.points, self.surface.normals, np.ones(len(taxels.channels))]
        )
        self.gains = gains
        if gains is not None:
            self._linear = np.array(gains.linear)[taxels.channels]
            self._quadratic = np.array(gains.quadratic)[taxels.channels]

    def problem_with(self, frame: Array) -> str | None:
        if np.shape(frame) != (self.taxels.channel_count,):
            return "wrong size"
        # several times faster than min and max
        low, high = frame[frame.argmin()], frame[frame.argmax()]
        if low >= 0.0 and high <= FULL_SCALE:
            return None
        return (
            "out of range"
            if math.isfinite(low) and math.isfinite(high)
            else "non-finite"
        )

    def activations(self, frame: Array) -> Array | None:
        """Counts above rest, per taxel; None while a raw stream's baseline is being
        learnt.
        """
        values = frame.take(self.taxels.channels)
        return self._baseline.activations(values) if self._raw else values

    def events(self, frame: Array) -> list[SkinEvent]:
        activations = self.activations(frame)
        if activations is None:
            return []
        active = (activations > self._baseline.thresholds).nonzero()[0]
        clusters = self._clusters(active.tolist())
        if not self._raw and clusters:
            self.binarised = bool(
                (activations[activations > 0] == BINARISED_TOUCH).all()
            )
        events = [
            self._event(frame, activations, core, covered) for core, covered in clusters
        ]
        if self._raw:
            self._baseline.follow_drift(
                activations,
                np.concatenate([c for _, c in clusters]) if clusters else None,
            )
        return events

    def pressures(
        self, activations: Array, taxels: NDArray[np.intp] | slice = slice(None)
    ) -> Array:
        counts = activations[taxels]
        pascals: Array = counts * (
            self._linear[taxels] + self._quadratic[taxels] * counts
        )
        return pascals

    def _clusters(
        self, active: list[int]
    ) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Connected active taxels, each group also with its rim, where the pressure
        fades below the threshold.
        """
        neighbours = self.surface.neighbours
        remaining, clusters = set(active), []
        claimed: set[int] = set()
        while remaining:
            frontier = {remaining.pop()}
            core: list[int] = []
            covered: set[int] = set()
            while frontier:
                core += frontier
                covered.update(*map(neighbours.__getitem__, frontier))
                frontier = remaining & covered
                remaining -= frontier
            covered -= claimed
            claimed |= covered
            clusters.append(
                (np.array(sorted(core)), np.fromiter(covered, np.intp, len(covered)))
            )
        return clusters

    def _event(
        self,
        frame: Array,
        activations: Array,
        core: NDArray[np.intp],
        covered: NDArray[np.intp],
    ) -> SkinEvent:
        x, y, z, nx, ny, nz, total = (
            activations[core].dot(self._geometry.take(core, 0)).tolist()
        )
        channels = self.taxels.channels[core]
        event = SkinEvent(
            part=self.site.patch.name,
            point=(x / total, y / total, z / total),
            normal=(nx / total, ny / total, nz / total),
            taxels=channels.tolist(),
            pressure=total / len(core),
        )
        if self.gains is not None and not self.binarised:
            pressures = self.pressures(activations, covered)
            event.wrench = wrench_about(
                pressures.dot(self.surface.weights.take(covered, 0)), event.point
            )
            at_limit = (0.0 if self._raw else FULL_SCALE) in frame[channels].tolist()
            event.saturated = (
                at_limit or max(pressures.tolist()) > self.gains.max_pressure
            )
        return event


def load_patches(
    sites: Mapping[str, SkinSite], settings: Skin, journal: Journal
) -> dict[str, Patch]:
    """A patch for every skin part whose position file can be found."""
    gains = read_gains(settings.calibration) if settings.calibration else {}
    folders = position_folders(settings.positions)
    patches = {}
    for name, site in sites.items():
        path = next(
            (
                folder / site.positions
                for folder in folders
                if (folder / site.positions).is_file()
            ),
            None,
        )
        if path is not None:
            patches[name] = Patch(
                site, read_positions(path, site.patch), gains.get(name), settings
            )
    if not patches:
        searched = ", ".join(map(str, folders))
        raise InputError(
            f"no taxel position file (such as left_foot.txt) is in {searched}; "
            "set skin.positions"
        )
    if missing := [name for name in sites if name not in patches]:
        journal.note(
            f"no taxel position file for {', '.join(missing)}: their taxels are "
            "not read"
        )
    return patches
