"""May a part's torque controllers be given an estimate? If not, why not?

These are pure functions of the estimate and of the trust in its sources.
"""

from wbd_node.contacts.contact import Contact
from wbd_node.contacts.graph import Quality
from wbd_node.estimation.estimate import Estimate
from wbd_node.model.robot import IMU
from wbd_node.safety.needs import Needs
from wbd_node.safety.obstacles import Obstacle, Why
from wbd_node.safety.trust import Trust

# These follow from another source's trouble, or were no trouble until it came.
_LESSER_REASONS = {Why.OFFSET_CHANGED: 1, Why.VETTING: 2, Why.NO_SENSOR: 3}


def obstacle_to(
    needs: Needs, estimate: Estimate, trust: Trust, *, is_armed: bool
) -> Obstacle | None:
    """The root cause that keeps a part from being fed, if there is one."""
    if needs.part in trust.absent:
        return Obstacle(Why.NO_ENCODERS)
    boards = (*needs.boards, *needs.path_to_reference(estimate.situation))
    sources = (*boards, *([IMU] if estimate.situation.imu else []), *needs.sensors)
    found = [
        trust.obstacles[source]
        for source in sources
        if source in trust.obstacles
        if not _can_do_without(source, needs, trust, is_armed=is_armed)
    ]
    if found:
        return min(found, key=lambda obstacle: _LESSER_REASONS.get(obstacle.why, 0))
    return _hardware_fault(needs, estimate) or _unmeasured(needs, estimate, trust)


def implausible_torque(needs: Needs, trust: Trust) -> Obstacle | None:
    """A torque of this cycle that speaks against a source that the part rests on."""
    for source in (needs.part, *needs.sensors):
        if source in trust.implausible:
            return trust.implausible[source]
    return None


def _can_do_without(source: str, needs: Needs, trust: Trust, *, is_armed: bool) -> bool:
    # Its test may yet show a push or a tilt, which its stand-in would miss.
    if not is_armed and trust.obstacles[source].why is Why.VETTING:
        return False
    if source in trust.joining:
        return True
    if source not in trust.replaceable:
        return False
    return source == IMU or any(
        other not in trust.obstacles and other not in trust.absent
        for other in needs.sensors[source]
    )


def _hardware_fault(needs: Needs, estimate: Estimate) -> Obstacle | None:
    for name in estimate.joint_names[needs.joints]:
        if name in estimate.situation.faulted_joints:
            return Obstacle(Why.HARDWARE_FAULT, name)
    return None


def _unmeasured(needs: Needs, estimate: Estimate, trust: Trust) -> Obstacle | None:
    """Some sensor must measure the part, and no touch on it may go unmeasured."""
    quality = estimate.quality[needs.joints].tolist()
    # No sensor ever measures the neck, and no controller reads its port.
    best = estimate.quality.max() if needs.part == "head" else max(quality)
    if min(quality) == Quality.INVALID or best != Quality.MEASURED:
        return Obstacle(Why.NOT_MEASURED)

    for contact in estimate.graph[0].contacts:
        if contact.link in needs.links and _is_missed(contact, estimate, trust):
            link = estimate.situation.dynamics.robot.link_names[contact.link]
            return Obstacle(Why.UNMEASURED_TOUCH, link)
    return None


def _is_missed(contact: Contact, estimate: Estimate, trust: Trust) -> bool:
    """Whether a contact of the root's subgraph is a touch beyond a failed sensor.

    The root's own contact takes such a touch up, so the joints miss it, unless the
    skin gives its force.
    """
    robot = estimate.situation.dynamics.robot
    # Piece 0 holds the root, and piece i + 1 lies beyond sensor i.
    piece = robot.piece_of_link[contact.link]
    if contact.source != "skin" or piece == 0:
        return False
    has_failed = robot.sensor_names[piece - 1] not in trust.absent
    is_taken_as_zero = contact.mean is not None and not any(contact.mean)
    return has_failed and is_taken_as_zero
