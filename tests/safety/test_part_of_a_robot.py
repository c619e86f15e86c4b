"""Doing without a sensor or an encoder, on purpose."""

import json

import pytest

from tests.desk import Desk
from tests.faults import FED, Fault, fed_share, wrong_feedback
from tests.simulation import Run, rms, ticks, write_recording
from wbd_node import InputError, Quality, load_settings
from wbd_node.model import icub
from wbd_node.safety.obstacles import Why
from wbd_node.wire.bottle import FAIL, OK


def broken_wrist(time, messages):
    messages["/icub/left_arm/state:o"][6] = 4000.0


def test_a_sensor_that_is_turned_off_is_not_used():
    wild = Fault("l_leg_ft", "step", 2, size=1)
    run = Run(health__disabled=["l_leg_ft", "imu"]).feed(ticks("swing", 4), wild)
    assert rms(run.errors(1.5)) < 0.1
    assert run.faults == []
    assert fed_share(run, "left_leg", 1.5) == 1
    with pytest.raises(InputError, match="l_leg_ft"):
        Run(health__disabled=["l_lge_ft"])


@pytest.mark.parametrize("source", ["l_arm_ft", "imu"])
def test_a_sensor_is_turned_off_and_on_by_command(source):
    ask = Desk()
    estimator = ask.estimator
    states = {source.name: source for source in estimator.health.sources}
    assert ask(f"sensor off {source}")[0] == OK
    ask.wait(0.3)
    assert not states[source].usable
    assert ("left_arm" in ask.run.feedbacks[-1].stamps) == (source == "imu")
    assert f"turned off: {source}" in str(ask("status"))

    assert ask(f"sensor on {source}")[0] == OK
    ask.wait(1.5)
    assert states[source].usable
    assert FED.keys() <= ask.run.feedbacks[-1].stamps.keys()
    assert ask("sensor off left_arm")[0] == FAIL


def test_a_broken_encoder_is_named_and_its_limb_works_once_it_is_held(cli, tmp_path):
    recording = write_recording(tmp_path, "still", 2, broken_wrist)
    printed = cli("replay", recording, "--out", tmp_path / "out")
    assert "left_arm: out of range (l_wrist_yaw)" in printed
    assert "left_arm (l_wrist_yaw) was" in cli("check", recording, status=1)

    held = "health.broken_encoders={l_wrist_yaw: 0}"
    cli("replay", recording, "--out", tmp_path / "out", "--set", held)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["faults"] == []
    assert summary["feedback"]["left_arm"]["share"] > 0.4


def test_holding_or_releasing_an_encoder_is_no_motion():
    ask = Desk()
    ask("encoder hold torso_pitch 0.6")
    ask.wait(0.3)
    ask("encoder release torso_pitch")
    ask.wait(0.3)
    assert wrong_feedback(ask.run)[0] == 0


def test_an_encoder_is_held_and_released_by_command():
    ask = Desk()
    ask.run.feed(ask.robot.ticks(0.3), broken_wrist)
    assert ask.run.quality(1.49, "l_elbow") == Quality.INVALID
    assert ask("encoder hold l_wrist_yaw 0.02")[0] == OK
    ask.run.feed(ask.robot.ticks(1.0), broken_wrist)
    assert "left_arm" in ask.run.feedbacks[-1].stamps
    assert rms(ask.run.errors(2.3)) < 0.1

    assert ask("encoder release l_wrist_yaw")[0] == OK
    ask.run.feed(ask.robot.ticks(0.3), broken_wrist)
    assert "left_arm" not in ask.run.feedbacks[-1].stamps
    assert ask("encoder release l_wrist_yaw")[0] == FAIL


@pytest.mark.parametrize(
    ("changes", "is_known"),
    [
        ({}, False),
        ({"axis_aliases": {"r_ebow": "r_elbow"}}, True),
        ({"model": "iCubTokyo01"}, True),
    ],
)
def test_a_misspelt_axis_takes_its_alias_or_stops_its_part(changes, is_known):
    run = Run(**changes)
    axes = [name.replace("elbow", "ebow") for name in icub.PARTS["right_arm"]]
    axes += [f"finger_{index}" for index in range(9)]
    assembler = run.link.assembler
    port = next(
        options[1] for options in assembler.choices if options[0].source == "right_arm"
    )
    run.link._readers[port.name] = assembler.reader(port, axes)
    run.feed(ticks("still", 2, model=run.estimator.settings.model))

    obstacles = run.feedbacks[-1].obstacles
    if is_known:
        assert not obstacles
        assert rms(run.errors(1.5)) < 0.1
    else:
        assert obstacles["right_arm"].why is Why.MISNAMED
        assert obstacles["right_arm"].name == "r_elbow"


def test_the_presets_filter_as_the_module_and_the_device_do():
    def push(time, messages):
        messages["/icub/left_arm/analog:o"][0] += 5.0 * (time >= 1.5)

    def share_after_30_ms(preset):
        run = Run(preset).feed(ticks("still", 2), push)
        sensor = run.estimator.sensor_names.index("l_arm_ft")
        return (run[1.53].ft[sensor, 0] - run[1.49].ft[sensor, 0]) / 5.0

    assert share_after_30_ms("module") == pytest.approx(1, abs=0.1)
    assert share_after_30_ms("device") == pytest.approx(0.48, abs=0.1)
    legacy, device = map(load_settings, ("legacy", "device"))
    assert legacy.filters.ft_hz == device.filters.ft_hz == 3
    assert (legacy.ports.dialect, device.ports.dialect) == ("legacy", "device")
