"""What the demo shows while it runs: estimates beside the truth, and collisions."""

import math
import time

from rich.console import Group
from rich.live import Live

from wbd_node.cli.terminal import console, say, table
from wbd_node.contacts.graph import Quality
from wbd_node.messages.snapshot import Snapshot
from wbd_node.sim.robot import Truth
from wbd_node.sim.scoring import net_forces

SHOWN_JOINTS = (
    "torso_pitch",
    "l_shoulder_pitch",
    "l_elbow",
    "l_wrist_prosup",
    "r_elbow",
    "r_hip_pitch",
    "r_knee",
)
LOGGED_JOINTS = ("l_elbow", "r_knee")
SHOWN_FORCE = 3.0  # N; smaller forces at assumed contacts are noise
TABLE_PERIOD = 0.2  # s of real time
LOG_PERIOD = 2.0  # s of simulated time


class Display:
    """Tables that change in place on a terminal; elsewhere, a line now and then."""

    def __init__(self, live: Live) -> None:
        self._live = live
        self._shown_at = -math.inf
        self._told: set[tuple[int, bool]] = set()

    def show(self, truth: Truth, snapshot: Snapshot) -> None:
        """Take a truth, with the newest estimate."""
        self._tell_collisions(truth, snapshot)
        if console.is_terminal:
            if time.monotonic() - self._shown_at >= TABLE_PERIOD:
                self._shown_at = time.monotonic()
                self._show_tables(truth, snapshot)
        elif truth.time - self._shown_at >= LOG_PERIOD:
            self._shown_at = truth.time
            _log_line(truth, snapshot)

    def _show_tables(self, truth: Truth, snapshot: Snapshot) -> None:
        joints = table(
            ("Joint", "Estimate (Nm)", "±", "Truth"),
            _joint_rows(SHOWN_JOINTS, truth, snapshot),
            f"t = {truth.script_time:.1f} s",
        )
        contacts = table(
            ("Contact", "From", "Estimate (N)", "Truth"),
            _contact_rows(truth, snapshot),
            decimals=1,
        )
        self._live.update(Group(joints, contacts), refresh=True)

    def _tell_collisions(self, truth: Truth, snapshot: Snapshot) -> None:
        for collision in snapshot.collisions:
            has_ended = collision.end is not None
            if (collision.id, has_ended) in self._told:
                continue
            self._told.add((collision.id, has_ended))
            verb = "ends; at most" if has_ended else "begins with"
            say(
                f"t={truth.script_time:4.1f} s, collision {collision.id} {verb} "
                f"{collision.newtons:.1f} N on {collision.link} [{collision.source}]",
                "magenta",
            )


def _log_line(truth: Truth, snapshot: Snapshot) -> None:
    parts = [
        f"{name} {ours:.2f} ± {sd:.2f} Nm ({true:.2f})"
        for name, ours, sd, true in _joint_rows(LOGGED_JOINTS, truth, snapshot)
    ]
    parts += [
        f"{link} [{source}] {ours:.1f} N ({true:.1f})"
        for link, source, ours, true in _contact_rows(truth, snapshot)
    ]
    say(f"t={truth.script_time:4.1f} s, estimate (truth): {'; '.join(parts)}")


def _joint_rows(
    names: tuple[str, ...], truth: Truth, snapshot: Snapshot
) -> list[tuple[str, float, float, float]]:
    """Name, estimate, its standard deviation, and the truth, Nm."""
    indices = {name: index for index, name in enumerate(snapshot.joint_names)}
    rows = []
    for name in filter(indices.__contains__, names):
        estimate = snapshot.torques[indices[name]]
        deviation = snapshot.torque_sd[indices[name]]
        is_model_only = snapshot.quality[indices[name]] == Quality.MODEL_ONLY
        label = f"{name} (model only)" if is_model_only else name
        rows.append((label, estimate, deviation, truth.torques[name]))
    return rows


def _contact_rows(
    truth: Truth, snapshot: Snapshot
) -> list[tuple[str, str, float, float]]:
    """Link, source, and the size of the estimated and of the true force, N."""
    sources = {link: source for link, _, _, _, source in snapshot.contacts}
    ours = {link: math.hypot(*force) for link, force in net_forces(snapshot).items()}
    true = {link: math.hypot(*wrench[:3]) for link, wrench in truth.wrenches.items()}
    loaded = {link for link, newtons in ours.items() if newtons > SHOWN_FORCE}
    return [
        (link, sources.get(link, "missed"), ours.get(link, 0.0), true.get(link, 0.0))
        for link in sorted(loaded | true.keys())
    ]
