"""The three RPC ports' commands, on an estimator in this process."""

import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.desk import Desk
from tests.simulation import Run, rms
from wbd_node.compat.dialect_commands import UNSUPPORTED
from wbd_node.sim.scenarios import Push
from wbd_node.wire.bottle import FAIL, MANY, OK, fields


@pytest.fixture
def ask():
    return Desk()


def test_a_hypothesis_is_added_listed_used_and_removed(ask):
    ask.robot.extra_pushes["push"] = Push("l_forearm", 0, 99, (10.0, 0.0, 0.0))
    ask.wait(0.3)
    assert abs(ask.run.errors(1.4, None, ["l_wrist_pitch", "l_wrist_yaw"])).max() > 0.3
    (added,) = fields(ask("contacts add l_forearm force point 0 0 0"))["id"]
    ask.wait(0.3)
    assert rms(ask.run.errors(1.6, None, ["l_wrist_pitch", "l_wrist_yaw"])) < 0.01
    listed = {fields(row)["id"][0]: fields(row) for row in ask("contacts list")[1:-1]}
    assert listed[added]["active"] == [1]
    assert [row["active"] for row in listed.values() if row["frame"] == ["l_hand"]] == [
        [0]
    ]
    arm = next(
        fields(row) for row in ask("eog")[1:] if "l_forearm" in fields(row)["links"]
    )
    assert (arm["sensors"], arm["unknowns"], arm["rank"]) == (
        ["l_arm_ft"],
        [3],
        [3],
    )
    assert max(map(abs, arm["residual"])) < 1
    assert ask(f"contacts remove {added}") == [OK]
    assert ask(f"contacts remove {added}")[0] == FAIL


@pytest.mark.parametrize(
    "text",
    [
        "normal direction 1 0 0",
        "normal (direction 1 0 0) (point 0 0 0.1)",
        "known value (1 2 3 0 0 0) point (0 0 0.1)",
    ],
)
def test_vectors_may_be_bracketed_or_not(ask, text):
    assert ask(f"contacts add l_hand {text}")[0] == OK


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("contacts add l_hnd force", "Did you mean 'l_hand'"),
        ("contacts add l_hand push", "Valid choices: wrench, force, normal, known"),
        ("contacts add l_hand known", "needs a value"),
        ("contacts add l_hand normal direction 0 0 0", "must not be zero"),
        ("contacts add l_hand force point 0 nan 0", "must be finite"),
        ("contacts add l_hand force point 1 2", "3 numbers"),
        ("contacts preset flying", "Valid choices: pole, standing, seated, crawling"),
        ("contacts reset now", "unexpected 'now'"),
        ("contacts", "contacts list"),
        ("skin mode fusion", "needs forces from the skin"),
        ("offsets save /tmp/anywhere", "unexpected"),
        ("offsets save", "offsets.file"),
        ("offsets undo", "no earlier offsets"),
        ("identify apply", "too little data"),
        ("stats", "Did you mean 'status'"),
    ],
)
def test_a_refusal_says_why_and_changes_nothing(ask, text, reason):
    before = ask.estimator.contacts.current, ask.estimator.settings
    verdict, said = ask(text)
    assert verdict == FAIL
    assert reason in said
    assert (ask.estimator.contacts.current, ask.estimator.settings) == before


def test_locating_is_turned_on_and_off_and_its_contact_is_listed(ask):
    def located():
        rows = [fields(row) for row in ask("contacts list")[1:-1]]
        return [row for row in rows if row["source"] == ["located"]]

    ask.robot.extra_pushes["push"] = Push("l_forearm_skin_0", 0, 99, (0, 0, -12.0))
    assert ask("contacts locate off") == [OK]
    assert ask.estimator.locator is None
    assert ask("contacts locate maybe")[0] == FAIL
    assert ask("contacts locate on") == [OK]
    ask.wait(0.4)
    (row,) = located()
    assert row["link"] == ["l_forearm"]
    assert row["ambiguous"] == [0]
    assert 0 < row["point_sd"][0] < 0.02
    assert ask("contacts locate off") == [OK]
    assert located() == []


def test_presets_skin_status_and_quit():
    ask = Desk(
        contacts__presets={"kneeling": {"support": ["l_lower_leg"], "assumed": []}}
    )
    assert ask("contacts preset kneeling") == [OK]
    assert [c.link for c in ask.estimator.latest.contacts] == ["l_lower_leg"]
    assert ask("contacts reset") == [OK]
    assert len(ask.estimator.latest.contacts) == 7
    assert "12 unknowns" in fields(ask("contacts add chest wrench"))["warning"][0]
    assert ask("skin off") == [OK]
    assert not ask.estimator.settings.skin.enabled
    assert fields(ask("status"))["state"] == ["running"]
    assert fields(ask("joints"))["joints"][9] == "l_elbow"
    assert ask("[quit]") == [OK]
    assert ask.stopped


def test_help_covers_every_command(ask):
    many, lines = ask("help")
    assert many == MANY
    assert len(lines) > 40
    assert len(ask("help contacts")[1]) == 6
    assert "point x y z" in ask("help contacts add")[1][0]
    assert ask("help calibStanding")[1][0].startswith("calibStanding <code>")
    assert ask("help me")[0] == FAIL
    assert ask("help", "legacy")[0] == MANY == ask("help", "settings")[0]
    assert ask("dance", "legacy") == ["Unknown command"]


@pytest.mark.parametrize(
    ("text", "port", "reply"),
    [('"calib" "arms" 50', "device", OK), ("calib arms", "legacy", "Recalibrated")],
)
def test_calib_really_selects(ask, text, port, reply):
    before = ask.estimator.offsets.correction.offsets.copy()
    ask.robot.sensors.offsets += 1.0
    assert ask(text, port) == [reply]
    ask.wait(0.6)
    moved = (
        np.abs(ask.estimator.offsets.correction.offsets - before).mean(axis=1).round()
    )
    assert {
        name for name, by in zip(ask.estimator.sensor_names, moved, strict=True) if by
    } == {"l_arm_ft", "r_arm_ft"}


@pytest.mark.parametrize(
    ("text", "supports"),
    [
        ("calib", ("root_link",)),
        ("calibStanding all", ("l_sole", "r_sole")),
        ("calibStandingLeftFoot legs 20", ("l_sole",)),
        ("calibStandingRightFoot feet", ("r_sole",)),
        ("calibStandingOnOneLink chest 20", ("chest",)),
        ("calibStandingOnTwoLinks l_hand r_hand", ("l_hand", "r_hand")),
    ],
)
def test_the_device_s_calibrations_use_their_supports(ask, text, supports):
    assert ask(text) == [OK]
    ask.wait(1)
    assert ask.estimator.offsets.last_job.state == "done"
    assert not ask.estimator.offsets.last_job.automatic
    assert ask.estimator.offsets.calibrated_on == supports


def test_offsets_are_reported_reset_undone_and_saved(tmp_path):
    ask = Desk(
        offsets__file=tmp_path / "offsets.yaml",
        offsets__pre_estimated={"l_arm_ft": [1, 2, 3, 4, 5, 6]},
    )
    assert fields(ask("offsets calibrate l_arm_ft_sensor"))["support_force"] == [
        pytest.approx(324.3, abs=1)
    ]
    found = fields(fields(ask("offsets show"))["offsets"])
    assert ask("usePreEstimatedOffset") == [OK]
    assert fields(fields(ask("offsets show"))["offsets"])["l_arm_ft"] == [
        1,
        2,
        3,
        4,
        5,
        6,
    ]
    assert ask("offsets undo") == [OK] == ask("offsets save")[:1]
    assert ask("resetOffset all") == [OK]
    assert not ask.estimator.offsets.correction.offsets.any()
    restarted = Run(offsets__file=tmp_path / "offsets.yaml").estimator
    assert restarted.offsets.correction.offsets.tolist() == list(found.values())


def test_the_device_s_setters_as_thrift_clients_send_them(ask):
    assert ask('[set] "imuFilterCutoffInHz" 3') == [OK]
    assert ask("get_imuFilterCutoffInHz") == [3.0]
    assert ask("set_forceTorqueFilterCutoffInHz -1") == [FAIL]
    assert ask('[get] "forceTorqueFilterCutoffInHz"') == [0.0]
    assert ask("setUseOfJointAccelerations [fail]") == [OK]
    assert not ask.estimator.latest.joint_accelerations.any()
    assert ask("useFixedFrameAsKinematicSource l_sole") == [OK]
    assert ask.estimator.latest.situation.reference.name == "l_sole"
    assert ask("getCurrentSettingsString")[0].startswith(
        '1 "l_sole" (0.0 0.0 -9.81) "head_imu_0" 3.0'
    )
    assert ask("useIMUAsKinematicSource") == [OK]
    assert ask.estimator.latest.situation.reference.name == "head_imu_0"
    for text in (
        *UNSUPPORTED,
        "useFixedFrameAsKinematicSource nowhere",
        "calibStanding",
        "calib all 10 10",
        "calib hands",
    ):
        assert ask(text) == [FAIL]


def test_the_settings_port_applies_all_or_nothing(ask):
    assert ask(
        "patch (set kinematicSource 1) (set fixedFrameName chest "
        "jointVelFilterCutoffInHz 5.0)",
        "settings",
    ) == [OK]
    settings = ask.estimator.settings
    assert (settings.fixed_frame, settings.filters.joint_velocity_hz) == ("chest", 5)
    assert ask("set useJointVelocity 0 imuFrameName nowhere", "settings")[0] == FAIL
    assert ask.estimator.settings == settings


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_graphviz_draws_the_graph(ask, cli, tmp_path):
    drawn = subprocess.run(
        ["dot", "-Tplain"],
        input=fields(ask("eog dot"))["dot"][0],
        text=True,
        capture_output=True,
        check=True,
    )
    assert drawn.stdout.count("\nnode ") == 39 + 6 + 7 + 1
    cli("eog", "--out", tmp_path / "eog.png")
    assert (tmp_path / "eog.png").read_bytes().startswith(b"\x89PNG")


WORDS = (
    "help contacts add remove preset skin mode eog set patch get "
    "calibStandingOnOneLink resetOffset l_hand force known"
)
WORDS += (
    " normal point direction value all set_imuFilterCutoffInHz fixedFrameGravity "
    "imuFrameName setUseOfJointVelocities"
)
ITEMS = (
    st.sampled_from(WORDS.split()) | st.integers() | st.floats() | st.text(max_size=4)
)
STARTS = st.sampled_from(
    [
        [],
        ["contacts", "add", "l_hand", "force"],
        ["set"],
        ["help"],
        ["contacts", "remove"],
    ]
)


@pytest.fixture(scope="module")
def lasting_desk():
    return Desk()


@given(
    STARTS,
    st.lists(ITEMS | st.lists(ITEMS, max_size=4), max_size=6),
    st.sampled_from(["device", "settings", "legacy"]),
)
def test_any_request_gets_a_reply(lasting_desk, start, rest, port):
    reply = getattr(lasting_desk.ports, f"{port}_port")(start + rest)
    assert reply
    assert isinstance(reply[0], str | float)
    assert np.isfinite(lasting_desk.estimator.latest.torques).all()


def test_the_reply_warns_of_a_lost_hypothesis_or_assumed_contact():
    ask = Desk(contacts__hypotheses=[{"frame": "r_hand"}])
    ask("contacts add l_forearm force")
    dropped = "hypotheses dropped: "
    assert fields(ask("contacts reset"))["warning"] == [f"{dropped}force on l_forearm"]
    assert fields(ask("contacts preset pole"))["warning"] == [
        f"{dropped}wrench on r_hand"
    ]
    assumed = ask.estimator.contacts.current[-1]
    assert assumed.frame in fields(ask(f"contacts remove {assumed.id}"))["warning"][0]
