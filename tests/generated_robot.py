"""A robot that is no iCub: a trunk with limbs, each with an F/T sensor after its first
joint.
"""

import numpy as np


def write_generated_urdf(path, limbs=2, joints_per_limb=3, seed=0):
    random = np.random.default_rng(seed)

    def numbers(scale):
        return " ".join(map(str, random.uniform(-scale, scale, 3)))

    def origin():
        return f'<origin xyz="{numbers(0.1)}" rpy="{numbers(1)}"/>'

    def link(name):
        inertia = (
            '<inertia ixx="0.004" ixy="0.0002" ixz="0" iyy="0.003" iyz="0" '
            'izz="0.002"/>'
        )
        mass = f'<mass value="{random.uniform(0.3, 1.5)}"/>'
        return (
            f'<link name="{name}"><inertial>{origin()}{mass}{inertia}</inertial></link>'
        )

    def joint(name, kind, parent, child):
        motion = (
            '<axis xyz="0 0 1"/><limit lower="-2" upper="2" effort="1" velocity="1"/>'
            * (kind != "fixed")
        )
        ends = f'<parent link="{parent}"/><child link="{child}"/>'
        return f'<joint name="{name}" type="{kind}">{origin()}{ends}{motion}</joint>'

    parts = [link("trunk")]
    for number in range(limbs):
        limb = f"limb{number}"
        parts += [
            link(f"{limb}_base"),
            joint(f"{limb}_joint0", "revolute", "trunk", f"{limb}_base"),
        ]
        parts += [
            link(f"{limb}_link0"),
            joint(f"{limb}_mount", "fixed", f"{limb}_base", f"{limb}_link0"),
        ]
        frame, direction = (
            ("sensor", "child_to_parent"),
            ("parent", "parent_to_child"),
        )[number % 2]
        parts.append(
            f'<sensor name="{limb}_ft" type="force_torque"><parent '
            f'joint="{limb}_mount"/>{origin()}<force_torque>'
            f"<frame>{frame}</frame><measure_direction>{direction}</measure_direction></force_torque></sensor>"
        )
        for index in range(1, joints_per_limb):
            parts += [link(f"{limb}_link{index}")]
            parts += [
                joint(
                    f"{limb}_joint{index}",
                    "revolute",
                    f"{limb}_link{index - 1}",
                    f"{limb}_link{index}",
                )
            ]
    path.write_text(
        '<?xml version="1.0"?>\n<robot name="generated">\n'
        + "\n".join(parts)
        + "\n</robot>\n"
    )
    return path
