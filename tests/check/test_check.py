"""The preflight, on settings and on recordings."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.faults import ARM_FT, IMU, during
from tests.simulation import write_recording
from wbd_node import Estimator
from wbd_node.check.streams import check_streams
from wbd_node.messages.assembler import Assembler


def turned(degrees, first):
    def turn(message):
        vectors = np.reshape(message[first : first + 6], (2, 3))
        message[first : first + 6] = (
            Rotation.from_euler("z", degrees, degrees=True)
            .inv()
            .apply(vectors)
            .ravel()
            .tolist()
        )
        return message

    return turn


def assert_has_error(printed, finding):
    """With a remedy."""
    assert re.search(rf"error .*{finding}(.*\n)? +-> \w", printed), printed


def test_a_sound_robot_passes(cli, tmp_path):
    printed = cli("check", write_recording(tmp_path, "swing", 9))
    assert "l_arm_ft follows the model" in printed
    assert "gyroscope agrees" in printed
    assert "error" not in printed


@pytest.mark.parametrize(
    ("tamper", "finding"),
    [
        (
            during(0, 9, IMU, turned(90, 3)),
            r"IMU disagrees with the encoders: it is turned by (8[89]|9[012])° about z",
        ),
        (
            during(0, 9, IMU, turned(180, 3)),
            r"IMU disagrees with the encoders: it is turned by 1[78]\d° about z",
        ),
        (
            during(0, 9, IMU, lambda m: [*m[:3], m[3], m[5], -m[4], *m[6:]]),
            r"IMU sees gravity [89]\d°",
        ),
        (
            during(0, 9, ARM_FT, turned(180, 0)),
            r"l_arm_ft is turned by 1[78]\d° about z",
        ),
        (
            during(0, 9, ARM_FT, lambda m: [-value for value in m]),
            r"l_arm_ft has the wrong sign\n",
        ),
    ],
)
def test_each_mistake_is_named_with_its_remedy(cli, tmp_path, tamper, finding):
    printed = cli("check", write_recording(tmp_path, "swing", 9, tamper), status=1)
    assert_has_error(printed, finding)


def test_a_missing_port_and_a_slow_one_are_named_with_their_remedies(cli, tmp_path):
    def tamper(time, messages):
        del messages[ARM_FT]
        if round(100 * time) % 2:
            del messages[IMU]

    printed = cli("check", write_recording(tmp_path, "still", 3, tamper), status=1)
    assert_has_error(printed, "l_arm_ft: found no /icub/left_arm/FT/measures:o or")
    assert_has_error(printed, "/icub/inertial: 50 Hz, not 100 Hz")


def test_shadowed_contacts_and_ports_that_can_only_be_zero(cli):
    port = "ports.wrenches={hand: {link: l_hand, origin: l_hand, axes: l_hand}}"
    printed = cli(
        "check",
        "--set",
        "contacts.assumed=[l_elbow_1, l_hand]",
        "--set",
        port,
        "--set",
        "skin.enabled=false",
    )
    assert "l_hand is shadowed by l_elbow_1" in printed
    assert "hand can only be zero" in printed


def test_sensor_names_match_in_both_spellings_and_a_typo_lists_the_candidates():
    estimator = Estimator()
    port = "/icub/left_leg/FT/measures:o"
    findings = check_streams(
        estimator,
        Assembler(estimator).choices,
        {port: 100},
        {port: ["l_leg_ft_sensor", "l_fot_ft"]},
    )
    (mismatch,) = [finding.text for finding in findings if "unknown" in finding.text]
    assert "'l_fot_ft'. Did you mean 'l_foot_ft'?" in mismatch


def test_a_forgotten_support_is_named_by_the_preflight_and_by_the_fits(cli, tmp_path):
    recording = write_recording(tmp_path, "one-foot", 7.5)
    printed = cli("check", recording)
    assert "weight on l_sole: is the support right?" in printed
    assert "the readings are those of a robot on l_sole" in printed
    assert "is --support right" in cli(
        "calibrate", recording, "--out", tmp_path / "ft.yaml"
    )


def test_the_matrix_that_check_gives_mends_a_reversed_axis(cli, tmp_path):
    reverse = during(0, 9, ARM_FT, lambda m: [*m[:3], -m[3], *m[4:]])
    recording = write_recording(tmp_path, "swing", 9, reverse)
    printed = cli("check", recording, status=1)
    assert_has_error(printed, "l_arm_ft has the sign of Tx reversed")
    matrix = re.search(r"the matrix: (\[\[.*?\]\])", " ".join(printed.split()))[1]
    file = tmp_path / "calibration.yaml"
    file.write_text(f"format: 1\nsensors: {{l_arm_ft: {{matrix: {matrix}}}}}")
    assert "l_arm_ft follows the model" in cli(
        "check", recording, "--calibration", file
    )


def test_what_is_wrong_comes_first_once_for_each_cause_and_then_a_verdict(
    cli, tmp_path
):
    def lose_arms(time, messages):
        for port in [port for port in messages if port.endswith("arm/analog:o")]:
            del messages[port]

    lines = cli("check", write_recording(tmp_path, "still", 3, lose_arms), status=1)
    lines = lines.splitlines()
    findings = [line for line in lines if line.startswith(("error", "warning", "ok"))]
    levels = [line.split()[0] for line in findings]
    assert levels == sorted(levels, key=["error", "warning", "ok"].index)
    assert levels.count("error") == 1
    assert "l_arm_ft" in findings[0]
    assert "r_arm_ft" in findings[0]
    (unchecked,) = [line for line in findings if "hardly changed" in line]
    assert unchecked.count("_ft") == 4
    assert lines[-1].startswith("Verdict: FAILED, with 1 error and")
