"""Values in the wrong unit still open, with a warning that says what was meant."""

import pytest

from wbd_node import Estimator, InputError, load_settings
from wbd_node.settings.loading import preset_files, with_changes

GAIN = "temperature_gain: [1, 0, 0, 0, 0, 0]"
PERCENT = [[100 * (row == column) for column in range(6)] for row in range(6)]


def slips_of(settings):
    notes = Estimator(settings).journal.notes
    return [note for note in notes if note.startswith("probable slip")]


def slips_in(folder, text):
    (folder / "lab.yaml").write_text(text)
    return slips_of(load_settings(folder / "lab.yaml"))


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("held_angles: {l_elbow: 45}", "write 0.7854"),
        ("health: {broken_encoders: {l_wrist_yaw: 5}}", "write 0.08727"),
        ("safety: {max_tilt: 8}", "write 0.1396"),
        ("health: {stale_after: 40}", "write 0.04"),
        ("skin: {timeout: 200}", "write 0.2"),
        ("filters: {ft_hz: 0.05}", "write 3.18"),
        ("contacts: {hypotheses: [{frame: l_hand, point: [0, 0,05]}]}", "write 0.05"),
        ("contacts: {planar: {l_sole: {polygon: [[9, 0], [0, 3], [0, 0]]}}}", "0.09"),
        ("safety: {max_torque: {l_elbow: 20000}}", "write 20"),
        ("health: {max_force: 02500}", "reads as 1344, since a leading zero"),
        ("offsets: {timeout: 1:30}", "reads as 90"),
        ("robot: \u201cicub\u201d", "write icub"),
        ("robot: \u201eicub\u201c", "write icub"),
        ("offsets: {file: \u2018mine.yaml\u2019}", "write mine.yaml"),
    ],
)
def test_a_slip_in_the_settings(tmp_path, text, meant):
    (slip,) = slips_in(tmp_path, text)
    assert meant in slip


@pytest.mark.parametrize(
    ("sensor", "meant"),
    [
        (GAIN, "no reference_temperature"),
        (f"{GAIN}, reference_temperature: 303.15", "K, write 30.0"),
        (f"{GAIN}, reference_temperature: 86", "°F, write 30.0"),
        (f"{GAIN}, reference_temperature: 031", "write 31"),
        ("offset: [0, 0, -012, 0, 0, 0]", "write -12"),
        (f"matrix: {PERCENT}", "by 100"),
        ("offset: [0, 0, 120000, 0, 0, 0]", "mN"),
    ],
)
def test_a_slip_in_a_calibration(tmp_path, sensor, meant):
    (tmp_path / "ft.yaml").write_text(f"sensors: {{l_arm_ft: {{{sensor}}}}}")
    (slip,) = slips_in(tmp_path, "calibration: ft.yaml")
    assert meant in slip
    assert "l_arm_ft" in slip


@pytest.mark.parametrize(("rows", "count"), [(384, 0), (383, 1)])
def test_a_lost_taxel_row(tmp_path, rows, count):
    text = "name l_foot\n[calibration]\n" + "-0.01 0 0 0 0 1\n" * rows
    (tmp_path / "left_foot.txt").write_text(text)
    assert len(slips_in(tmp_path, "skin: {positions: .}")) == count


def test_the_presets_and_sound_values_have_no_slips(tmp_path):
    for preset in preset_files():
        assert slips_of(load_settings(preset)) == []
    sound = "held_angles: {l_elbow: 0.8}\nhealth: {stale_after: 1.0}"
    assert slips_in(tmp_path, sound) == []
    sound = "offsets: {timeout: 05, file: Ada\u2019s/robot\u2019s.yaml}"
    assert slips_in(tmp_path, sound) == []


def test_a_misread_value_is_used_as_before_and_warned_of_until_it_is_changed(tmp_path):
    (tmp_path / "lab.yaml").write_text(
        "offsets: {timeout: 031}\nheld_angles: {l_hip_yaw: -.1, r_hip_yaw: +.25}"
    )
    settings = load_settings(tmp_path / "lab.yaml")
    assert settings.offsets.timeout == 25
    assert settings.held_angles == {"l_hip_yaw": -0.1, "r_hip_yaw": 0.25}
    assert len(slips_of(with_changes(settings, {"period": 0.02}))) == 1
    assert slips_of(with_changes(settings, {"offsets.timeout": 31})) == []


def test_check_and_the_library_warn(cli, caplog):
    printed = cli("check", "--set", "health.stale_after=40", "--model", "iCubGenova04")
    assert printed.startswith("warning probable slip: health.stale_after")
    assert printed.endswith("Verdict: passed, with 1 warning.\n")
    caplog.clear()
    estimator = Estimator(load_settings(overrides={"health.stale_after": 40.0}))
    (warning,) = [r.message for r in caplog.records if r.levelname == "WARNING"]
    assert "write 0.04" in warning
    assert warning in estimator.journal.notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (r'calibration: "C:\Users\icub\ft.yaml"', "Windows path"),
        (r'calibration: "C:\temp\ft.yaml"', "Windows path"),
        (r"calibration: C:\Users\icub\ft.yaml", "Windows path"),
        ("period: 0,01", "write 0.01"),
        ("health:\n  max_force: 2,500", "2500 if the comma parts thousands, or 2.5 if"),
        ("health:\n  max_force: 2,500.5", "write 2500.5"),
        ("health:\n  max_force: 2.500,5", "write 2500.5"),
        ("health:\n  max_force: 2 500", "write 2500"),
        ("period: 0,010", "write 0.010"),
        ("held_angles: {l_hip_yaw: \u22120.1}", "write -0.1"),
        ("name: \u201c/node\u201d", "write /node"),
        ("calibration: \u201cft.yaml\u201d", "Curly quotes"),
        ("period: 10 ms", "without a unit"),
        ("gravity: [0, 0, -9,81]", "decimal comma"),
        ("held_angles: {l_elbow: 0,5}", "decimal comma"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        slips_in(tmp_path, text)
