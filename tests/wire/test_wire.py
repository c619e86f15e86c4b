"""Message layouts, and parsers that take anything."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.oracle import exact_estimator, random_case, random_wrench
from tests.simulation import Run, ticks
from wbd_node import InputError
from wbd_node.compat.dialect_outputs import dialect_outputs
from wbd_node.messages.assembler import Assembler
from wbd_node.messages.outputs import (
    common_outputs,
    configured_wrench_outputs,
    controller_outputs,
)
from wbd_node.messages.snapshot import Scene
from wbd_node.recording.dumper import find_logs
from wbd_node.wire.bottle import OK, Vocab, format_bottle, parse_bottle, parse_readings
from wbd_node.wire.inputs import InputPort
from wbd_node.wire.modes import extended_modes


def nested(atoms):
    return st.lists(
        st.recursive(atoms, lambda inner: st.lists(inner, max_size=8), max_leaves=25),
        max_size=13,
    )


NUMBERS = st.integers(-(2**31), 2**31) | st.floats(allow_nan=False)
ANYTHING = nested(NUMBERS | st.floats() | st.text(max_size=5) | st.just(OK))


@given(nested(NUMBERS | st.text() | st.sampled_from([OK, Vocab("fail")])))
def test_bottle_text_round_trips(items):
    assert repr(parse_bottle(format_bottle(items))) == repr(items)


@given(st.text('()[] "\\ok01.-e+\t') | nested(NUMBERS | st.just(OK)).map(format_bottle))
def test_the_fast_parser_agrees_with_the_plain_one_and_both_refuse_cleanly(text):
    try:
        expected = parse_bottle(text)
    except InputError:
        with pytest.raises(InputError):
            parse_readings(text)
    else:
        assert parse_readings(text) == expected


def test_runaway_nesting_is_refused():
    with pytest.raises(InputError, match="nesting"):
        parse_readings("(" * 100_000 + ")" * 100_000)


@given(
    st.binary(max_size=60)
    | st.text("0123456789. \n()-nae", max_size=60).map(str.encode)
)
def test_any_log_gives_rows_or_a_message(tmp_path_factory, content):
    folder = tmp_path_factory.getbasetemp() / "any-log"
    folder.mkdir(exist_ok=True)
    (folder / "info.log").write_text("[1.0] /port [connected]\n")
    (folder / "data.log").write_bytes(content)
    with contextlib.suppress(InputError):
        for log in find_logs(folder)[0].get("/port", ()):
            assert all(
                np.isfinite(row.stamp) and isinstance(log.parse(row), list)
                for row in log.rows()
            )


@pytest.fixture(scope="module")
def settled():
    return Run().feed(ticks("still", 3))


@given(st.data())
def test_no_message_can_crash_the_estimator_or_make_a_valid_torque_infinite(
    settled, data
):
    good = (
        ticks("touch", 0.01, generation="current")[0].messages
        | ticks("touch")[800].messages
    )
    port = data.draw(st.sampled_from(sorted(good)))
    message = data.draw(ANYTHING | st.just(good[port]).flatmap(with_one_item_replaced))
    estimate = settled.estimator.step(
        settled.link.sample({port: message}, settled.estimator.latest.time + 0.001)
    )
    assert np.isfinite(estimate.torques[estimate.quality > 0]).all()


def with_one_item_replaced(item):
    if not isinstance(item, list) or not item:
        return st.floats() | st.integers() | ANYTHING
    filled = [index for index, inner in enumerate(item) if inner != []]
    return st.sampled_from(filled or [0]).flatmap(
        lambda i: with_one_item_replaced(item[i]).map(
            lambda new: [*item[:i], new, *item[i + 1 :]]
        )
    )


def test_axes_and_sensors_are_matched_by_name():
    assembler = Assembler(estimator := exact_estimator())
    assembler.reader(
        InputPort("/t", "state", "torso"), ["torso_pitch", "spare", "torso_yaw"]
    )([10.0, 0.0, 30.0], 1.0, 1.0)
    legs = [[], [], [], [], [], [[[1.0] * 6, 1.0], [[2.0] * 6, 1.0]]]
    assembler.reader(
        InputPort("/f", "ft_measures", "l_leg_ft"), ["l_foot_ft_sensor", "l_leg_ft"]
    )(legs, 1.0, 1.0)
    sample = assembler.sample(1.0)
    assert_allclose(
        np.degrees(sample.joint_positions[estimator.robot.parts["torso"]]), (30, 0, 10)
    )
    assert sample.held_joints == {"torso_roll"}
    assert [
        sample.ft[estimator.sensor_names.index(name), 0]
        for name in ("l_foot_ft", "l_leg_ft")
    ] == [1, 2]


@pytest.mark.parametrize("fields_before", [8, 9], ids=["2016", "today"])
def test_modes_in_the_extended_state(fields_before):
    message = [[0.0], OK] * fields_before + [[1903325044], OK, [1886220131], OK]
    assert extended_modes(message) == [("torq", "comp")]


def published(dialect="legacy", **changes):
    """Every port's message for a robot with wrenches on its left hand, shin
    and foot.
    """
    estimator = exact_estimator(ports__dialect=dialect, **changes)
    frames = ("l_hand_dh_frame", "l_lower_leg", "l_foot_dh_frame")
    case = random_case(
        estimator,
        0,
        [(frame, np.zeros(3), random_wrench(i)) for i, frame in enumerate(frames)],
        moving=False,
    )
    estimate = estimator.step(case.sample)
    encoders = (
        common_outputs(estimator)
        | dialect_outputs(estimator)
        | configured_wrench_outputs(estimator)
    )
    encoders |= {
        name: lambda estimate, port=port: port.message(estimate.torques)
        for name, port in controller_outputs(estimator.robot).items()
    }

    def in_root(frame, wrench):
        return (
            wrench.reshape(2, 3)
            @ (case.body.pose("root_link")[0].T @ case.body.pose(frame)[0]).T
        ).ravel()

    return (
        {name: encode(estimate) for name, encode in encoders.items()},
        case,
        estimate,
        in_root,
    )


def test_torque_ports_have_the_controllers_codes_and_order():
    messages, case, estimate, _ = published()
    torques = dict(zip(estimate.joint_names, case.torques, strict=True))
    assert_allclose(
        messages["/torso/Torques:o"],
        [4, torques["torso_yaw"], torques["torso_roll"], torques["torso_pitch"]],
    )
    shapes = {
        part: (messages[f"/{part}/Torques:o"][0], len(messages[f"/{part}/Torques:o"]))
        for part in ("left_arm", "right_leg", "left_wrist", "head")
    }
    assert shapes == {
        "left_arm": (1, 8),
        "right_leg": (2, 7),
        "left_wrist": (3, 8),
        "head": (0, 4),
    }
    assert_allclose(messages["/torques:o"], case.torques, atol=1e-9)
    assert messages["/jointTorques:o"][9] == [
        "l_elbow",
        pytest.approx(torques["l_elbow"]),
        "measured",
    ]


def test_the_legacy_module_s_wrench_ports():
    messages, case, estimate, in_root = published()
    hand = random_wrench(0)
    foot = random_wrench(2)
    assert_allclose(messages["/left_arm/endEffectorWrench:o"], hand)
    norms = np.linalg.norm(hand.reshape(2, 3), axis=1)
    assert_allclose(
        messages["/left_arm/cartesianEndEffectorWrench:o"],
        [*in_root("l_hand_dh_frame", hand), *norms],
    )
    assert_allclose(messages["/left_leg/endEffectorWrench:o"], foot)
    assert_allclose(
        messages["/left_leg/cartesianEndEffectorWrench:o"],
        in_root("l_foot_dh_frame", foot),
    )
    reading = case.sample.ft[
        estimate.situation.dynamics.robot.sensor_index("l_foot_ft")
    ]
    assert_allclose(messages["/filteredFT/l_foot_ft"], reading)
    assert_allclose(
        messages["/left_foot/endEffectorWrench:o"],
        reading[[2, 1, 0, 5, 4, 3]] * (-1, 1, 1, -1, 1, 1),
        atol=1e-3,
    )
    assert_allclose(
        messages["/left_leg/ext_ft_sens:o"],
        np.subtract(
            messages["/left_leg/sensorWrench:o"], messages["/left_leg/modelWrench:o"]
        ),
    )
    assert np.linalg.norm(messages["/left_arm/ext_ft_sens:o"][:3]) == pytest.approx(
        norms[0]
    )
    assert_allclose(
        messages["/filtered/inertial:o"],
        [*case.sample.accelerometer, 0, 0, 0],
        atol=1e-9,
    )


def test_the_device_s_wrench_ports():
    each = {
        "each": {
            "link": "l_hand",
            "origin": "l_hand_dh_frame",
            "axes": "l_hand_dh_frame",
            "per_contact": True,
        }
    }
    messages, case, _, in_root = published("device", ports__wrenches=each)
    assert_allclose(
        messages["/left_arm/cartesianEndEffectorWrench:o"],
        in_root("l_hand_dh_frame", random_wrench(0)),
    )
    assert_allclose(
        messages["/left_leg/cartesianEndEffectorWrench:o"],
        in_root("l_lower_leg", random_wrench(1)),
    )
    assert_allclose(messages["each"], random_wrench(0))
    (links,) = messages["/netExternalWrenches:o"]
    assert [name for name, _ in links] == sorted(name for name, _ in links)
    assert len(links) == 39
    assert_allclose(dict(links)["l_foot"], case.wrenches["l_foot"])


def test_centres_of_mass_add_up():
    messages, _, _, _ = published()
    parts = np.array(
        [
            messages[f"/{part}/com:o"]
            for part in (
                "head",
                "torso",
                "left_arm",
                "right_arm",
                "left_leg",
                "right_leg",
            )
        ]
    )
    halves = np.array([messages[f"/{half}_body/com:o"] for half in ("upper", "lower")])
    for group in (parts, halves):
        assert_allclose(
            [*np.average(group[:, :3], axis=0, weights=group[:, 3]), group[:, 3].sum()],
            messages["/com:o"][:4],
        )


def test_an_upright_robot_s_root_is_above_its_left_foot():
    run = Run("standing").feed(ticks("balance", 2.0))
    roll, pitch, _, _, _, height = dialect_outputs(run.estimator)[
        "/root_position_vec:o"
    ](run[1.9])
    assert max(abs(roll), abs(pitch)) < 1
    assert 550 < height < 650


def test_contacts_in_the_layout_that_the_cpp_reader_demands():
    run = Run().feed(ticks("touch")[:900])
    contacts = {
        tuple(contact[0][1:3]): contact
        for contact in common_outputs(run.estimator)["/contacts:o"](run[8.99])
    }
    assert set(contacts) == {(1, 0), (3, 4), (4, 6), (5, 3), (6, 3), (5, 5), (6, 5)}
    for header, *vectors, taxels, pressure in contacts.values():
        assert taxels
        assert {*map(type, header + taxels)} == {int}
        assert {type(pressure), *(type(x) for vector in vectors for x in vector)} == {
            float
        }
    event = next(
        contact
        for contact in ticks("touch")[898].messages["/skinManager/skin_events:o"]
        if contact[0][3] == 2
    )
    assert_allclose(contacts[3, 4][1], event[1], atol=5e-4)
    assert_allclose(contacts[3, 4][2], -10 * np.array(event[5]), atol=0.8)


def test_a_scene_survives_its_json():
    run = Run("standing").feed(ticks("balance", 2.0))
    scene = Scene.of(run[1.9], 1.0, run.link.interlock.latest)
    again = Scene.from_json(scene.to_json())
    assert again.torques == scene.torques
    assert set(again.centres_of_pressure) == {
        "l_sole",
        "r_sole",
    }
