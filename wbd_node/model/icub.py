"""What the iCub's URDFs do not say: its boards, its usual contacts, its soles and its
skin.
"""

from dataclasses import dataclass

SIDES = {"left": "l", "right": "r"}
_ARM = (
    "shoulder_pitch",
    "shoulder_roll",
    "shoulder_yaw",
    "elbow",
    "wrist_prosup",
    "wrist_pitch",
    "wrist_yaw",
)
_LEG = ("hip_pitch", "hip_roll", "hip_yaw", "knee", "ankle_pitch", "ankle_roll")

# Each control board's leading axes, in its own order. Eyes and fingers follow, and are
# in no URDF.
PARTS: dict[str, tuple[str, ...]] = {
    "head": ("neck_pitch", "neck_roll", "neck_yaw"),
    "torso": ("torso_yaw", "torso_roll", "torso_pitch"),
    **{
        f"{side}_arm": tuple(f"{letter}_{joint}" for joint in _ARM)
        for side, letter in SIDES.items()
    },
    **{
        f"{side}_leg": tuple(f"{letter}_{joint}" for joint in _LEG)
        for side, letter in SIDES.items()
    },
}
BOARD_AXES = {
    "head": 6,
    "torso": 3,
    "left_arm": 16,
    "right_arm": 16,
    "left_leg": 6,
    "right_leg": 6,
}

# F/T sensor to the limb in its legacy port name.
SENSOR_LIMBS = {
    f"{letter}_{limb}_ft": f"{side}_{limb}"
    for limb in ("arm", "leg", "foot")
    for side, letter in SIDES.items()
}
# The groups that RPC commands take, by how their sensors' names end.
SENSOR_GROUPS = {"all": "", "arms": "_arm_ft", "legs": "_leg_ft", "feet": "_foot_ft"}
IMU_FRAMES = ("head_imu_0", "imu_frame")

# In order of precedence, for when a lost sensor leaves two of them in one subgraph.
ASSUMED_CONTACTS = (
    "root_link",
    "l_hand",
    "r_hand",
    "l_sole",
    "r_sole",
    "l_lower_leg",
    "r_lower_leg",
)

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
    letter = SIDES[side]
    # The right upper arm's stock file is drawn around a board's frame, not around the
    # link's.
    upper_arm = (
        f"{letter}_upper_arm_dh_frame",
        f"{letter}_upper_arm_mtb_acc_2b13",
        f"{letter}_upper_arm",
    )
    rows = (
        (
            first_arm,
            "hand",
            "hand",
            192,
            arm,
            6,
            (f"{letter}_hand_dh_frame",),
            "hand_V2_1",
        ),
        (
            first_arm + 1,
            "forearm",
            "forearm",
            384,
            arm,
            4,
            (f"{letter}_forearm_dh_frame",),
            "forearm_V2",
        ),
        (first_arm + 2, "upper_arm", "arm", 768, arm, 2, upper_arm, "arm"),
        (
            first_leg,
            "upper_leg",
            "leg_upper",
            1344,
            leg,
            -1,
            (f"{letter}_upper_leg",),
            "leg_upper",
        ),
        (
            first_leg + 1,
            "lower_leg",
            "leg_lower",
            768,
            leg,
            -1,
            (f"{letter}_lower_leg",),
            "leg_lower",
        ),
        (first_leg + 2, "foot", "foot", 384, leg, -1, (f"{letter}_foot",), "foot"),
    )
    return [
        SkinPatch(
            number,
            f"{side}_{name}",
            f"{side}_{port}",
            channels,
            body,
            link,
            frames,
            f"{side}_{file}.txt",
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

# Link to its body part, link number and Denavit-Hartenberg frame, as iCubGui numbers
# and draws them.
GUI_LINKS: dict[str, tuple[int, int, str]] = {
    "root_link": (1, 0, "root_link"),
    "chest": (1, 2, "chest"),
}
GUI_LINKS["head"] = (2, 2, "head")
for _letter, _arm, _leg in (("l", 3, 5), ("r", 4, 6)):
    for _body, _links in (
        (_arm, {"upper_arm": 2, "elbow_1": 3, "forearm": 4, "wrist_1": 5, "hand": 6}),
        (_leg, {"upper_leg": 2, "lower_leg": 3, "ankle_1": 4, "foot": 5}),
    ):
        for _link, _number in _links.items():
            GUI_LINKS[f"{_letter}_{_link}"] = (
                _body,
                _number,
                f"{_letter}_{_link}_dh_frame",
            )

# Motor speeds per joint speed in the differential torso, for its board's order: yaw,
# roll, pitch.
TORSO_COUPLING = ((1.82, -1.0, 0.0), (0.0, 1.0, 1.0), (0.0, 1.0, -1.0))
