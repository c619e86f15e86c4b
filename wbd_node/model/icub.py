"""What the iCub's URDFs do not say: its boards, its usual contacts, its soles and its
skin.
"""

from dataclasses import dataclass

from wbd_node.model.table import ICUB, robot_table

SIDES = {"left": "l", "right": "r"}
# Each control board's leading axes, in its own order. Eyes and fingers follow, and are
# in no URDF.
PARTS = robot_table().bodies[ICUB].boards

# F/T sensor to the limb in its legacy port name.
SENSOR_LIMBS = {
    f"{letter}_{limb}_ft": f"{side}_{limb}"
    for limb in ("arm", "leg", "foot")
    for side, letter in SIDES.items()
}
# The groups that RPC commands take, by what their sensors' names contain.
SENSOR_GROUPS = {"all": "", "arms": "_arm_ft", "legs": "_leg_ft", "feet": "_foot_"}
# A rectangle within the sole of an iCub 2.5, in the sole's frame (x forward).
SOLE_POLYGON = ((-0.06, -0.04), (0.12, -0.04), (0.12, 0.04), (-0.06, 0.04))
SOLES = ("l_sole", "r_sole")


@dataclass(frozen=True)
class SkinPatch:
    """One of the 13 skin parts.

    `frames` are the frames that its position files fit: the first in the URDF wins.
    """

    number: int
    name: str
    port: str
    channels: int
    body_part: int
    link_number: int
    frames: tuple[str, ...]
    positions: str
    located: bool = True


def _limb_patches(
    side: str, first_arm: int, first_leg: int, arm: int, leg: int
) -> list[SkinPatch]:
    """One side's patches, from its first skin part numbers and its body
    part numbers.
    """
    hand = ["hand_dh_frame"]
    forearm = ["forearm_dh_frame"]
    # The right upper arm's stock file is drawn around a board's frame, not the link's.
    upper_arm = ["upper_arm_taxel_frame", "upper_arm_mtb_acc_2b13", "upper_arm"]
    thigh = ["upper_leg_taxel_frame", "upper_leg"]
    shin = ["lower_leg_taxel_frame", "lower_leg"]
    foot = ["foot_taxel_frame", "foot"]
    rows = (
        (first_arm, "hand", "hand", 192, arm, 6, hand, "hand_V2_1"),
        (first_arm + 1, "forearm", "forearm", 384, arm, 4, forearm, "forearm_V2"),
        (first_arm + 2, "upper_arm", "arm", 768, arm, 2, upper_arm, "arm"),
        (first_leg, "upper_leg", "leg_upper", 1344, leg, -1, thigh, "leg_upper"),
        (first_leg + 1, "lower_leg", "leg_lower", 768, leg, -1, shin, "leg_lower"),
        (first_leg + 2, "foot", "foot", 384, leg, -1, foot, "foot"),
    )
    return [
        SkinPatch(
            number=number,
            name=f"{side}_{name}",
            port=f"{side}_{port}",
            channels=channels,
            body_part=body,
            link_number=link,
            frames=tuple(f"{SIDES[side]}_{frame}" for frame in frames),
            positions=f"{side}_{file}.txt",
        )
        for number, name, port, channels, body, link, frames, file in rows
    ]


SKIN_PATCHES = {
    patch.name: patch
    for patch in (
        *_limb_patches("left", 1, 8, 3, 5),
        *_limb_patches("right", 4, 11, 4, 6),
        # No URDF frame is known to fit the torso's position file.
        SkinPatch(
            7, "torso", "torso", 768, 1, 2, ("chest",), "torso.txt", located=False
        ),
    )
}

# Link to its body part and link number, as iCubGui counts them.
GUI_LINKS = {"root_link": (1, 0), "chest": (1, 2), "head": (2, 2)}
_ARM_LINKS = {"upper_arm": 2, "elbow_1": 3, "forearm": 4, "wrist_1": 5, "hand": 6}
_LEG_LINKS = {"upper_leg": 2, "lower_leg": 3, "ankle_1": 4, "foot": 5}
for _letter, _arm, _leg in (("l", 3, 5), ("r", 4, 6)):
    GUI_LINKS |= {f"{_letter}_{link}": (_arm, n) for link, n in _ARM_LINKS.items()}
    GUI_LINKS |= {f"{_letter}_{link}": (_leg, n) for link, n in _LEG_LINKS.items()}

# Motor speeds per joint speed in the differential torso, for its board's order: yaw,
# roll, pitch.
TORSO_COUPLING = ((1.82, -1.0, 0.0), (0.0, 1.0, 1.0), (0.0, 1.0, -1.0))
