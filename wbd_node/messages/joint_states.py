"""What the boards' control modes say of their joints' angles."""

from collections.abc import Collection, Mapping

from wbd_node.wire.modes import HARDWARE_FAULT, NOT_CALIBRATED, SETUP_MODES


class JointStates:
    """Tells a board that is homing from one with joints that its calibrator left out.

    Those stay in `cfgn` for good, beside joints that run. A whole board in `cfgn` is
    about to home if the rest of the robot waits too, or if it ran before.

    Attributes:
        homing: The parts whose angles are about to change their meaning.
        uncalibrated: The joints of the other parts that are not calibrated.
        faulted: The joints in hardware fault.
    """

    def __init__(self) -> None:
        self.homing: frozenset[str] = frozenset()
        self.uncalibrated: frozenset[str] = frozenset()
        self.faulted: frozenset[str] = frozenset()
        self._modes: dict[str, dict[str, str]] = {}
        self._have_run: set[str] = set()

    def note(self, part: str, modes: Mapping[str, str], held: Collection[str]) -> None:
        """Take a board's control mode by joint. `held` joints' angles are not read."""
        modes = {joint: mode for joint, mode in modes.items() if joint not in held}
        if modes == self._modes.get(part):
            return
        self._modes[part] = modes
        if not _is_waiting(modes):
            self._have_run.add(part)
        self.homing = frozenset(filter(self._is_homing, self._modes))
        self.uncalibrated = self._joints_in(NOT_CALIBRATED, but=self.homing)
        self.faulted = self._joints_in(HARDWARE_FAULT)

    def _is_homing(self, part: str) -> bool:
        modes = self._modes[part]
        if _is_waiting(modes):
            return part in self._have_run or all(map(_is_waiting, self._modes.values()))
        return any(
            mode in SETUP_MODES and mode != NOT_CALIBRATED for mode in modes.values()
        )

    def _joints_in(self, wanted: str, but: Collection[str] = ()) -> frozenset[str]:
        return frozenset(
            joint
            for part, modes in self._modes.items()
            for joint, mode in modes.items()
            if mode == wanted and part not in but
        )


def _is_waiting(modes: Mapping[str, str]) -> bool:
    """Whether none of a board's joints has begun to calibrate."""
    return set(modes.values()) == {NOT_CALIBRATED}
