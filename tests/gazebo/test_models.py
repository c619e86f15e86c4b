"""The preset, the ports and the URDFs of the robots that Gazebo runs."""

import xml.etree.ElementTree as ET

import icub_models
import numpy as np
import pytest

from tests.generated_humanoid import write_humanoid
from wbd_node import Estimator, load_settings
from wbd_node.messages.outputs import controller_outputs
from wbd_node.model.robot import Robot


@pytest.fixture
def ergocub(tmp_path):
    return str(write_humanoid(tmp_path / "model.urdf"))


def prefix(*presets, **overrides):
    return Estimator(load_settings(*presets, overrides=overrides)).settings.robot


def test_the_preset_s_prefix_follows_the_body_unless_one_is_given(ergocub):
    assert prefix("gazebo", model="iCubGazeboV2_7") == "icubSim"
    assert prefix("gazebo", model=ergocub) == "ergocubSim"
    assert prefix("default", "gazebo", model=ergocub) == "ergocubSim"
    assert prefix("gazebo", model=ergocub, robot="icubSim") == "icubSim"
    assert prefix("gazebo", "default", model=ergocub) == "icub"


@pytest.mark.parametrize(
    ("body", "torso", "wrist"),
    [
        ("iCub", "yaw roll pitch", "prosup pitch yaw"),
        ("iCub3", "roll pitch yaw", "prosup pitch yaw"),
        ("ergoCub", "roll pitch yaw", "yaw roll pitch"),
    ],
)
def test_each_torque_port_has_its_own_board_s_order(tmp_path, body, torso, wrist):
    path = tmp_path / "model.urdf"
    robot = Robot("iCubGenova04" if body == "iCub" else str(write_humanoid(path, body)))
    ports = controller_outputs(robot)

    def order(part):
        indices = ports[f"/{part}/Torques:o"].message(np.arange(len(robot.joint_names)))
        return [robot.joint_names[index] for index in indices[1:]]

    assert order("torso") == [f"torso_{axis}" for axis in torso.split()]
    assert order("left_arm")[4:] == [f"l_wrist_{axis}" for axis in wrist.split()]
    for part, joints in robot.description.body.boards.items():
        assert order(part) == list(joints)


def only_under_gazebo(path, change=lambda sensor: None):
    """The official model, with its F/T sensors turned, and without their URDF tags."""
    tree = ET.parse(icub_models.get_model_file("iCubGazeboV2_7"))
    root = tree.getroot()
    leg = "sensor[@name='l_leg_ft']"
    root.find(f"gazebo/{leg}/pose").text = "0.01 0.02 0.03 0.4 0.5 0.6"
    root.find(f"{leg}/origin").attrib = {"xyz": "0.01 0.02 0.03", "rpy": "0.4 0.5 0.6"}
    tree.write(path)
    both = Robot(str(path))
    for sensor in root.findall("sensor[@type='force_torque']"):
        root.remove(sensor)
    change(root.find(f"gazebo/{leg}"))
    tree.write(path)
    return both, Robot(str(path))


def test_sensors_that_are_only_under_gazebo_are_found(tmp_path):
    both, found = only_under_gazebo(tmp_path / "model.urdf")
    assert len(found.sensors) == 6
    assert found.sensor_names == both.sensor_names
    for one, other in zip(found.sensors, both.sensors, strict=True):
        assert one.reading_to_child == pytest.approx(other.reading_to_child)


@pytest.mark.parametrize(
    ("tag", "text"), [("pose", "0 0 x"), ("force_torque/frame", "world")]
)
def test_a_model_with_an_unreadable_gazebo_sensor_still_opens(tmp_path, tag, text):
    def spoil(sensor):
        sensor.find(tag).text = text

    both, found = only_under_gazebo(tmp_path / "model.urdf", spoil)
    assert set(both.sensor_names) - set(found.sensor_names) == {"l_leg_ft"}


def test_a_simulator_s_imu_is_filtered_unless_the_user_has_chosen():
    def cutoff(*presets, **overrides):
        settings = load_settings(*presets, overrides=overrides)
        return Estimator(settings).settings.filters.imu_hz

    assert cutoff("gazebo") == 25
    assert cutoff("device", "gazebo") == 3
    assert cutoff("gazebo", **{"filters.imu_hz": False}) is None
    assert cutoff(**{"offsets.at_startup": "zero"}) is None
