"""A humanoid of ergoCub's or iCub3's shape: two F/T sensors in each foot, and fingers.

Its names are those robots'; its sizes and masses are made up.
"""

AXES = {"roll": "1 0 0", "pitch": "0 1 0", "yaw": "0 0 1", "prosup": "0 0 1"}
WRISTS = {"ergoCub": ("yaw", "roll", "pitch"), "iCub3": ("prosup", "pitch", "yaw")}


class Urdf:
    def __init__(self):
        self.parts = [self._link("root_link", 5.0)]

    @staticmethod
    def _link(name, mass):
        if not mass:
            return f'<link name="{name}"/>'
        inertia = " ".join(
            f'i{axes}="{0.004 * mass * (axes[0] == axes[1])}"'
            for axes in ("xx", "xy", "xz", "yy", "yz", "zz")
        )
        return (
            f'<link name="{name}"><inertial><origin xyz="0.01 0 -0.02"/>'
            f'<mass value="{mass}"/><inertia {inertia}/></inertial></link>'
        )

    def fix(self, parent, link, xyz, mass=0.0, rpy="0 0 0", name=None):
        self.parts += [
            self._link(link, mass),
            f'<joint name="{name or link + "_fixed"}" type="fixed">'
            f'<origin xyz="{xyz}" rpy="{rpy}"/>'
            f'<parent link="{parent}"/><child link="{link}"/></joint>',
        ]

    def turn(self, name, parent, link, xyz="0 0 0", mass=0.6):
        axis = AXES.get(name.split("_")[-1], AXES["pitch"])
        limit = 0.6 if name.startswith(("torso", "neck")) else 1.5
        self.parts += [
            self._link(link, mass),
            f'<joint name="{name}" type="revolute"><origin xyz="{xyz}"/>'
            f'<parent link="{parent}"/><child link="{link}"/><axis xyz="{axis}"/>'
            f'<limit lower="-{limit}" upper="{limit}" effort="100" velocity="10"/>'
            "</joint>",
        ]

    def sensor(self, name, parent, link, xyz):
        self.fix(parent, link, xyz, 0.3, name=f"{name}_sensor")
        self.parts.append(
            f'<sensor name="{name}" type="force_torque"><parent joint="{name}_sensor"/>'
            "<force_torque><frame>child</frame>"
            "<measure_direction>child_to_parent</measure_direction>"
            "</force_torque></sensor>"
        )


def write_humanoid(path, body="ergoCub"):
    urdf = Urdf()
    urdf.turn("torso_roll", "root_link", "torso_1", "0 0 0.1")
    urdf.turn("torso_pitch", "torso_1", "torso_2")
    urdf.turn("torso_yaw", "torso_2", "chest", "0 0 0.1", 6.0)
    urdf.turn("neck_pitch", "chest", "neck_2", "0 0 0.2")
    urdf.turn("neck_roll", "neck_2", "neck_3")
    urdf.turn("neck_yaw", "neck_3", "head", "0 0 0.1", 1.5)
    urdf.fix("head", "head_imu_0", "0 0 0.05", rpy="3.14159265 0 1")
    if body == "ergoCub":
        urdf.turn("camera_tilt", "head", "realsense", "0.05 0 0.05", 0.1)
        urdf.fix("root_link", "waist_imu_0", "-0.05 0 0", rpy="1.5 0.3 0")
    for side, y in (("l", 0.1), ("r", -0.1)):
        _add_arm(urdf, side, 1.5 * y, body)
        _add_leg(urdf, side, y)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text('<robot name="generated">\n' + "\n".join(urdf.parts) + "</robot>")
    return path


def _add_arm(urdf, s, y, body):
    first, second, third = (f"{s}_wrist_{name}" for name in WRISTS[body])
    hand = f"{s}_hand_palm" if body == "ergoCub" else f"{s}_hand"
    urdf.turn(f"{s}_shoulder_pitch", "chest", f"{s}_shoulder_1", f"0 {y} 0.15")
    urdf.turn(f"{s}_shoulder_roll", f"{s}_shoulder_1", f"{s}_shoulder_2")
    urdf.sensor(f"{s}_arm_ft", f"{s}_shoulder_2", f"{s}_shoulder_3", "0 0 -0.05")
    urdf.turn(f"{s}_shoulder_yaw", f"{s}_shoulder_3", f"{s}_upper_arm", "0 0 -0.05")
    urdf.turn(f"{s}_elbow", f"{s}_upper_arm", f"{s}_forearm", "0 0 -0.1")
    urdf.turn(first, f"{s}_forearm", f"{s}_wrist_1", "0 0 -0.15", 0.1)
    urdf.turn(second, f"{s}_wrist_1", f"{s}_wrist_2", mass=0.1)
    urdf.turn(third, f"{s}_wrist_2", hand, mass=0.3)
    urdf.turn(f"{s}_thumb_add", hand, f"{s}_hand_thumb_1", "0.02 0 -0.03", 0.02)


def _add_leg(urdf, s, y):
    urdf.turn(f"{s}_hip_pitch", "root_link", f"{s}_hip_1", f"0 {y} -0.05")
    urdf.turn(f"{s}_hip_roll", f"{s}_hip_1", f"{s}_hip_2")
    urdf.sensor(f"{s}_leg_ft", f"{s}_hip_2", f"{s}_hip_3", "0 0 -0.05")
    urdf.turn(f"{s}_hip_yaw", f"{s}_hip_3", f"{s}_upper_leg", "0 0 -0.1", 2.5)
    urdf.turn(f"{s}_knee", f"{s}_upper_leg", f"{s}_lower_leg", "0 0 -0.15", 2.0)
    urdf.turn(f"{s}_ankle_pitch", f"{s}_lower_leg", f"{s}_ankle_1", "0 0 -0.28")
    urdf.turn(f"{s}_ankle_roll", f"{s}_ankle_1", f"{s}_ankle_2")
    for half, x in (("front", 0.07), ("rear", -0.05)):
        name = f"{s}_foot_{half}"
        urdf.sensor(f"{name}_ft", f"{s}_ankle_2", name, f"{x} 0 -0.05")
    urdf.fix(f"{s}_foot_rear", f"{s}_sole", "0.05 0 -0.02")
