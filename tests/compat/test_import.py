"""Converting the wholeBodyDynamics device's XML."""

import icub_models
import numpy as np
import pytest

from tests.generated_humanoid import write_humanoid
from tests.simulation import Run, rms, ticks
from wbd_node import load_settings
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS

MATRIX = ",".join(map(str, (0.9 * np.eye(6)).ravel()))
DEVICE = """<?xml version="1.0" encoding="UTF-8" ?>
<!DOCTYPE devices PUBLIC "-//YARP//DTD yarprobotinterface 3.0//EN" "none.dtd">
<device xmlns:xi="http://www.w3.org/2001/XInclude" name="wbd" type="wholebodydynamics">
  <param name="portPrefix">/lab/wbd</param>
  <param name="assume_fixed"> root_link </param>
  <param name="forceTorqueFilterCutoffInHz">2.0</param> <!-- tuned long ago -->
  <param name="useJointAcceleration">false</param>
  <param name="defaultContactFrames">
    (l_elbow_1, l_hand,"r_hand" root_link,nowhere)</param>
  <param name="overrideContactFrames">(l_lower_leg, root_link)</param>
  <param name="contactWrenchType">(pureKnown, full)</param>
  <param name="contactWrenchDirection">(1,0,0, 0,0,0)</param>
  <param name="contactWrenchPosition">(0,0,-1e-1, 0,0,0)</param>
  <param name="nonConsideredAxesPositions">((neck_yaw 0.5))</param>
  <param name="outputWrenchPortInfoType">contactWrenches</param>
  <param name="typo">1</param>
  <xi:include href="calibration.xml"/>
  <group name="FT_OFFSET"><param name="l_leg_ft">(1,2,3,
     4,5,6)</param></group>
  <group name="WBD_OUTPUT_EXTERNAL_WRENCH_PORTS">
    <param name="/other/hand:o">(r_hand,r_hand_dh_frame)</param></group>
</device>"""
INCLUDED = f"""<params><group name="FT_SECONDARY_CALIBRATION">
<param name="l_leg_ft_sensor">({MATRIX})</param></group>
<group name="FT_TEMPERATURE_COEFFICIENTS">
<param name="l_leg_ft">(0,0,1,0,0,0,25)</param></group></params>"""


def test_every_parameter_is_kept_or_accounted_for(cli, tmp_path):
    (tmp_path / "device.xml").write_text(DEVICE)
    (tmp_path / "calibration.xml").write_text(INCLUDED)
    printed = cli(
        "import-config", tmp_path / "device.xml", "--out", tmp_path / "lab.yaml"
    )
    for remark in (
        "dropped typo:",
        "l_hand: shadowed by l_elbow_1",
        "no frame nowhere",
        "corrected imuFilterCutoffInHz",
        "corrected FT_OFFSET",
    ):
        assert remark in printed
    settings = load_settings(tmp_path / "lab.yaml")
    assert (settings.name, settings.fixed_frame, settings.held_angles) == (
        "/lab/wbd",
        "root_link",
        {"neck_yaw": 0.5},
    )
    assert (
        settings.filters.ft_hz,
        settings.filters.imu_hz,
        settings.filters.use_joint_acceleration,
    ) == (2, 3, False)
    assert settings.contacts.assumed == ("root_link", "l_elbow_1", "r_hand")
    assert [
        (h.frame, h.kind, h.point, h.direction) for h in settings.contacts.hypotheses
    ] == [("l_lower_leg", "normal", (0, 0, -0.1), (1, 0, 0))]
    assert settings.offsets.pre_estimated == {"l_leg_ft": (-1, -2, -3, -4, -5, -6)}
    assert settings.ports.wrenches["/other/hand:o"].per_contact
    assert settings.ports.dialect == "device"
    estimator = Run(tmp_path / "lab.yaml").estimator
    leg = estimator.offsets.correction.describe(
        estimator.sensor_names.index("l_leg_ft")
    )
    assert (
        leg.matrix[0][0],
        leg.temperature_gain[2],
        leg.reference_temperature,
        leg.offset,
    ) == (0.9, 1, 25, None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("wholebodydynamics", "other", 'no <device type="wholebodydynamics">'),
        ("4,5,6", "4,5", "l_leg_ft needs 6 numbers"),
        (">2.0<", ">fast<", "filters.ft_hz should be a valid number"),
        (
            "(r_hand,r_hand_dh_frame)",
            "7",
            "WBD_OUTPUT_EXTERNAL_WRENCH_PORTS has a value of the wrong shape",
        ),
        ("calibration.xml", "device.xml", "include each other"),
    ],
)
def test_a_wrong_file_writes_nothing(cli, tmp_path, old, new, message):
    (tmp_path / "device.xml").write_text(DEVICE.replace(old, new))
    (tmp_path / "calibration.xml").write_text(INCLUDED)
    assert message in cli(
        "import-config",
        tmp_path / "device.xml",
        "--out",
        tmp_path / "lab.yaml",
        status=2,
    )
    assert not list(tmp_path.glob("*.yaml"))


def test_the_gazebo_configuration_runs(cli, tmp_path):
    cli(
        "import-config",
        icub_models.get_models_path().parent / "conf/estimators/wbd_icub_sim.xml",
        "--out",
        tmp_path / "sim.yaml",
    )
    assert Run(tmp_path / "sim.yaml").feed(ticks("still", 3))[0].ready
    assert (
        rms(
            Run(tmp_path / "sim.yaml", offsets__at_startup="estimate")
            .feed(ticks("still", 3))
            .errors(2)
        )
        < 0.01
    )


@pytest.mark.parametrize("name", ["iCubGenova02", "iCubGenova11", "iCubLisboa01"])
def test_real_robots_configurations_run(cli, tmp_path, shared_data, name):
    cli(
        "import-config",
        shared_data / f"robot-configs/{name}.xml",
        "--model",
        name,
        "--out",
        tmp_path / "lab.yaml",
    )
    run = Run(tmp_path / "lab.yaml").feed(ticks("still", 3, model=name))
    assert run.estimator.settings.filters.ft_hz in (2, 3)
    assert rms(run.errors(2)) < 0.02


def test_importing_again_keeps_what_the_lab_has_edited(cli, tmp_path):
    (tmp_path / "device.xml").write_text(DEVICE)
    (tmp_path / "calibration.xml").write_text(INCLUDED)
    command = ("import-config", tmp_path / "device.xml", "--out", tmp_path / "lab.yaml")
    assert ".bak" not in cli(*command) + cli(*command)
    for number in (1, 2):
        (tmp_path / "lab.calibration.yaml").write_text(f"edit {number}")
        assert f"lab.calibration.yaml.{number}.bak" in cli(*command)
    assert [path.read_text() for path in sorted(tmp_path.glob("*.bak"))] == [
        "edit 1",
        "edit 2",
    ]


def imported(cli, folder, parameters):
    file = folder / "wbd.xml"
    file.write_text(f'<device type="wholebodydynamics">{parameters}</device>')
    printed = cli("import-config", file, "--out", folder / "out.yaml")
    return Run(folder / "out.yaml"), printed


def test_only_the_listed_sensors_are_used(cli, tmp_path):
    run, _ = imported(
        cli,
        tmp_path,
        '<group name="multipleAnalogSensorsNames"><param name='
        '"SixAxisForceTorqueSensorsNames">(l_foot_ft_sensor,r_foot_ft)</param></group>',
    )
    run.feed(ticks("still", 2))
    used = [sensor.name for sensor in run.estimator.health.sensors if sensor.usable]
    assert used == ["l_foot_ft", "r_foot_ft"]


def test_a_waist_imu_is_read_from_the_waist_s_port(cli, tmp_path):
    model = str(write_humanoid(tmp_path / "model.urdf"))
    run, printed = imported(
        cli,
        tmp_path,
        '<param name="imuFrameName">waist_imu_0</param>'
        '<param name="devicePeriodInSeconds">0.001</param>'
        '<action type="attach"><paramlist name="networks">'
        '<elem name="imu">waist-inertial</elem></paramlist></action>',
    )
    assert "/ergocub/waist/inertials/measures:o" in printed
    assert run.estimator.settings.period == 0.001
    run.feed(SimulatedIcub(SCENARIOS["still"], model, robot="ergocub").ticks(2))
    assert run.estimator.health.imu.usable
    assert rms(run.errors(1.5, None, ["torso_pitch", "l_hip_pitch"])) < 0.1


@pytest.mark.parametrize(
    ("device", "server"),
    [("waist-inertial", "waist/xsens_inertials"), ("xsens_inertial", "xsens_inertial")],
)
def test_an_icub_s_waist_imu_is_its_xsens(cli, tmp_path, device, server):
    _, printed = imported(
        cli,
        tmp_path,
        '<param name="imuFrameName">root_link_imu_frame</param>'
        '<action type="attach"><paramlist name="networks">'
        f'<elem name="imu">{device}</elem></paramlist></action>',
    )
    assert f"/icub/{server}/measures:o" in printed


@pytest.mark.parametrize(("first", "is_copied"), [(0.5969361, True), (0.597, False)])
def test_the_hip_matrix_that_many_robots_share_is_named(
    cli, tmp_path, first, is_copied
):
    matrix = MATRIX.replace("0.9", str(first), 1)
    group = '<group name="FT_SECONDARY_CALIBRATION"><param name="l_leg_ft">({})</param>'
    _, printed = imported(cli, tmp_path, group.format(matrix) + "</group>")
    assert ("eleven robots" in printed) == is_copied


WITH_NEIGHBOURS = """<devices {namespace}>
  <device name="mender" type="ftSecondaryCalibImpl">
    <param name="sensorName">r_arm_ft</param><xi:include href="absent.xml"/></device>
  <device name="smoother" type="labFilter"/>
  <device name="torso_mc" type="remote_controlboard"/>
  <device name="wbd" type="wholebodydynamics">
    <xi:include href="more.xml"></xi:include>
    <action phase="startup" type="attach"><paramlist name="networks">
      <elem name="torso">torso_mc</elem><elem name="ft">smoother</elem>
    </paramlist></action>
  </device>
</devices>"""


@pytest.mark.parametrize(
    "namespace", ["", 'xmlns:xi="http://www.w3.org/2001/XInclude"']
)
def test_includes_need_no_namespace_and_lost_devices_are_named(
    cli, tmp_path, namespace
):
    (tmp_path / "device.xml").write_text(WITH_NEIGHBOURS.format(namespace=namespace))
    (tmp_path / "more.xml").write_text('<params><xi:include href="ft.xml"/></params>')
    (tmp_path / "ft.xml").write_text(INCLUDED)
    out = tmp_path / "lab.yaml"
    printed = cli("import-config", tmp_path / "device.xml", "--out", out)
    assert "l_leg_ft" in load_settings(out).calibration.read_text()
    assert "corrects r_arm_ft, and that correction is lost" in printed
    assert "dropped device smoother" in printed
    assert "torso_mc" not in printed
