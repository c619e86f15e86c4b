"""Settings and models: the ways to give them, and one clear message for
each mistake.
"""

import gzip
import re
from pathlib import Path

import pytest
import yaml

from tests.generated_robot import write_generated_urdf
from tests.released import keys_of
from wbd_node import Estimator, InputError, Settings, load_settings
from wbd_node.files import replace_atomically
from wbd_node.model.robot import Robot
from wbd_node.settings.loading import preset_files

ROOT = Path(__file__).parents[2]
TEXT = "format: 1\nfilters:\n  ft_hz: 3e1  # größer\nhealth:\n  bridge: 1e-1\n"


def test_the_default_preset_lists_every_default():
    listed = yaml.safe_load(preset_files()["default"].read_text())
    assert listed | {"model": Settings().model} == Settings().model_dump(mode="json")


@pytest.mark.parametrize("key", list(keys_of(Settings())))
def test_every_setting_is_documented(key):
    assert f"| `{key}` |" in (ROOT / "docs/settings.md").read_text()


@pytest.mark.parametrize("name", preset_files())
def test_every_preset_runs(name):
    assert len(Estimator(load_settings(name)).joint_names) == 32


def test_layers_merge_key_by_key_and_paths_count_from_their_file(tmp_path, monkeypatch):
    (tmp_path / "lab.yaml").write_text(
        "model: robot.urdf\ncalibration: ft.yaml\nskin:\nfilters: {ft_hz: 10}\n"
    )
    settings = load_settings(
        "legacy", tmp_path / "lab.yaml", overrides={"filters.imu_hz": None}
    )
    assert (
        settings.filters.ft_hz,
        settings.filters.imu_hz,
        settings.filters.joint_velocity_hz,
    ) == (10, None, 3)
    assert (settings.model, settings.calibration) == (
        str(tmp_path / "robot.urdf"),
        tmp_path / "ft.yaml",
    )
    monkeypatch.setenv("YARP_ROBOT_NAME", "iCubLisboa01")
    assert len(Estimator().sensor_names) == 4


@pytest.mark.parametrize(
    "saved",
    [
        *(
            TEXT.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
        ),
        TEXT.replace("\n", "\r\n\r\n").encode(),
        TEXT.replace("  ", "\t").encode(),
        gzip.compress(TEXT.encode(), mtime=0),
    ],
)
def test_settings_as_people_save_them(tmp_path, saved):
    (tmp_path / "lab.yaml").write_bytes(saved)
    settings = load_settings(tmp_path / "lab.yaml")
    assert (settings.filters.ft_hz, settings.health.bridge) == (30, 0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "filters: {ft_hzz: 3}",
            r"unknown key 'filters.ft_hzz'. Did you mean 'filters.ft_hz'\? "
            r"Valid choices: filters.der",
        ),
        (
            "contacts: {hypotheses: [{frame: a, knd: force}]}",
            r"Did you mean 'contacts.hypotheses.0.kind'",
        ),
        (
            "skin: {mode: magic}",
            r"skin.mode should be 'location', 'known' or 'fusion'; got 'magic'",
        ),
        ("period: -1", r"period should be greater than"),
        ("period: 0,01", r"period should be a valid number; got '0,01'"),
        ("period: .nan", r"period should be"),
        ("format: 2", r"format 2 is unknown"),
        ("period: 1\nperiod: 2", r"line 2: .*'period' is given twice"),
        ("a: [1\nb: 2", r"line 2: not valid YAML"),
        ("a: " + "[" * 5000, r"levels of nesting"),
        ("- 1", r"top level"),
        ("#" * 2_000_001, r"larger than the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_file_gets_one_message(cli, tmp_path, text, message):
    (tmp_path / "lab.yaml").write_text(text)
    printed = cli("check", "--from", tmp_path / "lab.yaml", status=2)
    assert re.search(rf"^wbd-node: .*lab.yaml.*{message}", printed)
    assert printed.count("\n") == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--config", "legacyy"), "Did you mean 'legacy'"),
        (("--config", "nothing.yaml"), "no settings file nothing.yaml"),
        (("--model", "iCubGenova4"), "Did you mean 'iCubGenova04'"),
        (("--model", "nothing.urdf"), "no URDF file"),
        (
            ("--support", "l_sol"),
            "unknown frame 'l_sol'. Did you mean 'l_sole'? Valid choices: root_link",
        ),
        (("--fixed-frame", "floor"), "unknown frame 'floor'"),
        (("--calibration", "nothing.yaml"), "cannot read nothing.yaml"),
        (("--set", "period"), "--set takes key=value"),
        (("--set", "held_angles.knee=1"), "unknown joint 'knee'"),
        (("--set", "skin.mode=fusion"), "needs forces from the skin"),
        (
            ("--set", "contacts.presets={sit: {support: [seat]}}"),
            "contacts.presets.sit: unknown frame 'seat'",
        ),
        (
            ("--set", "contacts.planar={l_sole: {polygon: [[0,0],[1,1],[1,0],[0,1]]}}"),
            "convex polygon",
        ),
    ],
)
def test_a_wrong_option_gets_one_message(cli, options, message):
    printed = cli("check", *options, status=2)
    assert message in printed
    assert printed.count("\n") == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</robot>", "", r"line \d+: not valid XML"),
        (
            '<child link="limb0_base"/>',
            '<child link="ghost"/>',
            "child of joint 'limb0_joint0': 'ghost'",
        ),
        (
            '<parent link="trunk"/>',
            '<parent link="limb0_link2"/>',
            "do not form one tree",
        ),
        ('ixx="0.004"', 'ixx="0,004"', "link 'trunk' has a bad inertia ixx"),
        (
            '<parent joint="limb0_mount"/>',
            '<parent joint="limb0_joint1"/>',
            "fixed joint for F/T sensor 'limb0_ft'",
        ),
        (
            "<frame>sensor</frame>",
            "<frame>world</frame>",
            "frame of F/T sensor .*Valid choices: child, parent, sensor",
        ),
        (
            "<robot ",
            '<!DOCTYPE r [<!ENTITY a "b">]><robot ',
            "entities are not supported",
        ),
    ],
)
def test_a_broken_urdf_names_its_fault(tmp_path, old, new, message):
    path = write_generated_urdf(tmp_path / "robot.urdf")
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"robot.urdf.*{message}"):
        Robot(str(path))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_urdf_as_people_save_it(tmp_path, encoding):
    path = write_generated_urdf(tmp_path / "robot.urdf")
    (tmp_path / "saved.urdf").write_bytes(
        ("\n" + path.read_text()).replace("\n", "\r\n").encode(encoding)
    )
    assert Robot(str(tmp_path / "saved.urdf")).mass == Robot(str(path)).mass


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "kept").write_text("old")
    with (
        pytest.raises(KeyboardInterrupt),
        replace_atomically(tmp_path / "kept") as file,
    ):
        file.write("new")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("kept", "old")
    ]


def test_pasted_spaces_are_spaces_but_an_empty_file_and_a_quoted_format_are_refused(
    tmp_path,
):
    path = tmp_path / "lab.yaml"
    path.write_text("robot:\N{NO-BREAK SPACE}icubSim", encoding="utf-8")
    assert load_settings(path).robot == "icubSim"
    for text, message in (("\n", "is empty"), ("format: '1'", "without quotes")):
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            load_settings(path)


def test_a_filter_is_switched_off_as_the_manual_writes_it(tmp_path):
    (tmp_path / "lab.yaml").write_text("filters: {ft_hz: off}")
    assert load_settings("legacy", tmp_path / "lab.yaml").filters.ft_hz is None
    with pytest.raises(InputError, match="write `off`"):
        load_settings(overrides={"filters.ft_hz": 0})
