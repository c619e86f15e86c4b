# The robots that the node knows by name, and the three bodies that they have.
#
# Every fact of a robot is from its folder, of the same name, in the repository below.
# `source` is the file there that lists what it loads. Of what that file includes:
#   imu_mount       hardware/inertials/head-inertial.xml: embObjIMU on an RFE board is
#                   `rfe`; a BNO055 or an Xsens is `bno055`
#   imu_port        wrappers/inertials; null where none is loaded
#   ft              hardware/FT and wrappers/FT
#   skin            wrappers/skin
#   skin_version    hardware/skin: the boards' generation, `can` or `ethernet`. No file
#                   says which taxel layout a forearm has.
#   torque_servers  wrappers/VFT
#   aliases         AxisName, in hardware/motorControl
# `model` is our choice from icub-models: the robot's own, or else the nearest one with
# its IMU mount. The bodies' boards and ports are from wrappers/ of iCubGenova11,
# ergoCubSN001, and iCubGenova09 before it was retired.
format: 1
repository: robotology/robots-configuration at f3caa03

bodies:
  iCub:
    prefix: icub
    boards:
      head: [neck_pitch, neck_roll, neck_yaw]
      torso: [torso_yaw, torso_roll, torso_pitch]
      left_arm: &left_arm
        [l_shoulder_pitch, l_shoulder_roll, l_shoulder_yaw, l_elbow,
         l_wrist_prosup, l_wrist_pitch, l_wrist_yaw]
      right_arm: &right_arm
        [r_shoulder_pitch, r_shoulder_roll, r_shoulder_yaw, r_elbow,
         r_wrist_prosup, r_wrist_pitch, r_wrist_yaw]
      left_leg: &left_leg
        [l_hip_pitch, l_hip_roll, l_hip_yaw, l_knee, l_ankle_pitch, l_ankle_roll]
      right_leg: &right_leg
        [r_hip_pitch, r_hip_roll, r_hip_yaw, r_knee, r_ankle_pitch, r_ankle_roll]
    finger_and_eye_axes: {head: 3, left_arm: 9, right_arm: 9}
    ft_ports:
      left_arm: [l_arm_ft]
      right_arm: [r_arm_ft]
      left_leg: [l_leg_ft, l_foot_ft]
      right_leg: [r_leg_ft, r_foot_ft]
    imus:
      head: [head_imu_0, imu_frame]
      waist: [root_link_imu_frame]
    hands: [l_hand, r_hand]
    contacts: [l_sole, r_sole, l_lower_leg, r_lower_leg]
    has_torque_servers: true

  iCub3:
    prefix: icub
    boards:
      head: [neck_pitch, neck_roll, neck_yaw]
      torso: [torso_roll, torso_pitch, torso_yaw]
      left_arm: *left_arm
      right_arm: *right_arm
      left_leg: *left_leg
      right_leg: *right_leg
    finger_and_eye_axes: {head: 3, left_arm: 9, right_arm: 9}
    ft_ports: &split_feet
      left_arm: [l_arm_ft]
      right_arm: [r_arm_ft]
      left_leg: [l_leg_ft, l_foot_rear_ft, l_foot_front_ft]
      right_leg: [r_leg_ft, r_foot_rear_ft, r_foot_front_ft]
    imus:
      head: [head_imu_0, imu_frame]
    hands: [l_hand, r_hand]
    contacts: &split_soles
      [l_sole, r_sole, l_foot_front, r_foot_front, l_lower_leg, r_lower_leg]
    has_torque_servers: false

  ergoCub:
    prefix: ergocub
    boards:
      head: [neck_pitch, neck_roll, neck_yaw, camera_tilt]
      torso: [torso_roll, torso_pitch, torso_yaw]
      left_arm:
        [l_shoulder_pitch, l_shoulder_roll, l_shoulder_yaw, l_elbow,
         l_wrist_yaw, l_wrist_roll, l_wrist_pitch]
      right_arm:
        [r_shoulder_pitch, r_shoulder_roll, r_shoulder_yaw, r_elbow,
         r_wrist_yaw, r_wrist_roll, r_wrist_pitch]
      left_leg: *left_leg
      right_leg: *right_leg
    finger_and_eye_axes: {left_arm: 6, right_arm: 6}
    ft_ports: *split_feet
    imus:
      waist: [waist_imu_0]
      head: [head_imu_0, imu_frame]
    hands: [l_hand_palm, r_hand_palm]
    contacts: *split_soles
    has_torque_servers: false

robots:
  iCubEdinburgh01:
    body: iCub
    model: iCubGenova04
    imu_mount: bno055
    imu_port: head
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: ethernet
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
  iCubErzelli01:
    body: iCub
    model: iCubErzelli02
    imu_mount: bno055
    imu_port: head
    ft: [l_arm_ft, r_arm_ft]
    skin: []
    skin_version: null
    torque_servers: [left_arm, right_arm, torso]
    source: icub_all.xml
  iCubErzelli02:
    body: iCub
    model: iCubErzelli02
    imu_mount: bno055
    imu_port: head
    ft: [l_arm_ft, r_arm_ft]
    skin: []
    skin_version: null
    torque_servers: [left_arm, right_arm, torso]
    source: icub_all.xml
  iCubErzelli03:
    body: iCub
    model: iCubErzelli02
    imu_mount: bno055
    imu_port: null
    ft: []
    skin: []
    skin_version: null
    torque_servers: []
    source: icub_all.xml
  iCubGenova02:
    body: iCub
    model: iCubGenova02
    imu_mount: bno055
    imu_port: null
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: ethernet
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
  iCubGenova06:
    body: iCub
    model: iCubGenova04
    imu_mount: bno055
    imu_port: null
    ft: []
    skin: []
    skin_version: null
    torque_servers: []
    source: icub_all.xml
  iCubGenova07:
    body: iCub
    model: iCubGenova11
    imu_mount: rfe
    imu_port: head
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: ethernet
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
  iCubGenova08:
    body: iCub
    model: iCubGenova11
    imu_mount: rfe
    imu_port: head
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: ethernet
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
  iCubGenova10:
    body: iCub
    model: iCubGenova11
    imu_mount: rfe
    imu_port: head
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: ethernet
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
  iCubGenova11:
    body: iCub
    model: iCubGenova11
    imu_mount: rfe
    imu_port: head
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: ethernet
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
  iCubGrenoble01:
    body: iCub
    model: iCubGenova04
    imu_mount: bno055
    imu_port: head
    ft: [l_arm_ft, r_arm_ft]
    skin: [left_arm, torso]
    skin_version: ethernet
    torque_servers: [left_arm, right_arm, torso]
    source: icub_all.xml
  iCubLisboa01:
    body: iCub
    model: iCubLisboa01
    imu_mount: rfe
    imu_port: head
    ft: [l_arm_ft, r_arm_ft]
    skin: [left_arm, right_arm, torso]
    skin_version: ethernet
    torque_servers: []
    source: icub_all.xml
    earlier_imu_mount: bno055  # which its model and its old recordings have
  iCubNancy01:
    body: iCub
    model: iCubNancy01
    imu_mount: bno055
    imu_port: head
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: can
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
  iCubPrague01:
    body: iCub
    model: iCubGenova11
    imu_mount: rfe
    imu_port: head
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: ethernet
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
  iCubPrototype01:
    body: iCub
    model: iCubGenova04
    imu_mount: null
    imu_port: null
    ft: []
    skin: []
    skin_version: null
    torque_servers: []
    source: conf/icub.ini
  iCubShanghai01:
    body: iCub
    model: iCubGenova11
    imu_mount: rfe
    imu_port: head
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: ethernet
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
  iCubShenzhen01:
    body: iCub
    model: iCubGenova04
    imu_mount: bno055
    imu_port: head
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: ethernet
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
  iCubSingapore01:
    body: iCub
    model: iCubGenova04
    imu_mount: bno055
    imu_port: null
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: ethernet
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
  iCubStanford01:
    body: iCub
    model: iCubGenova04
    imu_mount: null
    imu_port: null
    ft: []
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: ethernet
    torque_servers: []
    source: icub.xml
  iCubTokyo01:
    body: iCub
    model: iCubNancy01
    imu_mount: bno055
    imu_port: head
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, torso]
    skin_version: can
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
    aliases: {r_ebow: r_elbow, r_wrist pitch: r_wrist_pitch}
  iCubValparaiso01:
    body: iCub
    model: iCubGenova11
    imu_mount: rfe
    imu_port: head
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: ethernet
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
  iCubWaterloo01:
    body: iCub
    model: iCubWaterloo01
    imu_mount: rfe
    imu_port: head
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: ethernet
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
  iCubZagreb01:
    body: iCub
    model: iCubGenova11
    imu_mount: rfe
    imu_port: head
    ft: [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft, l_foot_ft, r_foot_ft]
    skin: [left_arm, right_arm, left_leg, right_leg, torso]
    skin_version: ethernet
    torque_servers: [left_arm, right_arm, left_leg, right_leg, torso]
    source: icub_all.xml
  ergoCubSN000:
    body: ergoCub
    model: null
    imu_mount: null
    imu_port: waist
    ft:
      [l_arm_ft, r_arm_ft, l_leg_ft,
       l_foot_rear_ft, l_foot_front_ft, r_foot_rear_ft, r_foot_front_ft]
    skin: []
    skin_version: null
    torque_servers: []
    source: ergocub.xml
  ergoCubSN001:
    body: ergoCub
    model: null
    imu_mount: null
    imu_port: waist
    ft:
      [l_arm_ft, l_leg_ft, r_leg_ft,
       l_foot_rear_ft, l_foot_front_ft, r_foot_rear_ft, r_foot_front_ft]
    skin: []
    skin_version: null
    torque_servers: []
    source: ergocub.xml
  ergoCubSN002:
    body: ergoCub
    model: null
    imu_mount: null
    imu_port: waist
    ft:
      [l_leg_ft, r_leg_ft,
       l_foot_rear_ft, l_foot_front_ft, r_foot_rear_ft, r_foot_front_ft]
    skin: [left_arm, right_arm]
    skin_version: ethernet
    torque_servers: []
    source: ergocub.xml
  ergoCubSN003:
    body: ergoCub
    model: null
    imu_mount: null
    imu_port: waist
    ft:
      [l_arm_ft, r_arm_ft, l_leg_ft, r_leg_ft,
       l_foot_rear_ft, l_foot_front_ft, r_foot_rear_ft, r_foot_front_ft]
    skin: [left_arm, right_arm]
    skin_version: ethernet
    torque_servers: []
    source: ergocub.xml
