format: 1
model: iCubGenova04
robot: icub
name: /lab/dynamics
calibration: calibration-1.yaml
held_angles: {neck_yaw: 0.1}
contacts:
  support: [l_sole, r_sole]
  assumed: [root_link, l_hand, r_hand, l_upper_leg, r_upper_leg]
  hypotheses:
    - {frame: l_forearm, kind: normal, point: [0, 0, 0.05], direction: [1, 0, 0]}
    - {frame: r_hand, kind: known, value: [0, 0, -5, 0, 0, 0]}
  presets:
    kneeling: {support: [l_lower_leg, r_lower_leg]}
  planar:
    l_sole: {polygon: [[-0.05, -0.03], [0.1, -0.03], [0.1, 0.03], [-0.05, 0.03]], friction: 0.6}
filters: {ft_hz: 20, use_joint_acceleration: true}
offsets:
  at_startup: auto
  pre_estimated: {l_arm_ft: [1, 2, 3, 0.1, 0.2, 0.3]}
skin:
  parts:
    torso: {frame: chest, located: false, positions: torso.txt}
ports:
  dialect: device
  wrenches:
    hand:o: {link: l_hand, origin: l_hand_dh_frame, axes: root_link, per_contact: false}
gravity_compensation: {enabled: true, base: root_link, joints: [l_elbow]}
