"""Several runs in one folder, and recordings in archives."""

import gzip
import shutil
import tarfile
import zipfile
from pathlib import Path

import pytest

from wbd_node.errors import ChoiceError, InputError
from wbd_node.files import write_text
from wbd_node.recording.log_writer import LogWriter
from wbd_node.recording.runs import open_run

PORTS = ("/icub/left_arm/state:o", "/icub/left_arm/analog:o", "/icub/inertial")
DAY = 86_400
NOW = 1.7e9


def dump(folder, start, value, ports=PORTS, connected=None, names=None):
    """Two seconds of each port. A row holds the value and its own number."""
    for port in ports:
        log = LogWriter(folder, port, names, connected or start)
        for row in range(200):
            log.add(start + row / 100, [float(value), float(row)])
        log.flush()


def read(recording, notes=None):
    """By port, the value of each of its logs."""
    logs = open_run(Path(recording), PORTS, ([] if notes is None else notes).append)
    return {
        port: [log.parse(next(log.rows()))[0] for log in same_port]
        for port, same_port in logs.items()
    }


def everywhere(*values):
    return {port: list(values) for port in PORTS}


SECOND_RUNS = {
    "a day later": lambda folder: dump(folder, NOW + DAY, 2),
    "ten seconds later": lambda folder: dump(folder, NOW + 12, 2),
    "with a copied info.log": lambda folder: dump(folder, NOW + DAY, 2, connected=NOW),
    "a restarted clock": lambda folder: dump(folder, NOW, 2, connected=NOW + 60),
    "the same times": lambda folder: dump(folder, NOW, 2),
    "in its own folder": lambda folder: dump(folder / "second", NOW + 1, 2),
}


@pytest.mark.parametrize("second", SECOND_RUNS)
def test_two_runs_are_never_joined_and_each_can_be_chosen(tmp_path, second):
    dump(tmp_path, NOW, 1)
    SECOND_RUNS[second](tmp_path)
    with pytest.raises(ChoiceError, match="holds 2 runs") as refusal:
        read(tmp_path)
    offered = [choice.split(": ")[0] for choice in refusal.value.choices]
    assert list(map(read, offered)) == [everywhere(1), everywhere(2)]
    with pytest.raises(InputError, match="has no run 3"):
        read(f"{tmp_path}@3")


def test_a_port_on_another_clock_goes_with_its_own_run(tmp_path):
    for value, start in enumerate((NOW, NOW + DAY), start=1):
        dump(tmp_path, start, value, PORTS[:2])
        dump(tmp_path, start - NOW + 50, value, PORTS[2:], connected=start)
    assert read(f"{tmp_path}@2") == everywhere(2)


def test_a_stray_dump_is_left_out_and_named(tmp_path):
    dump(tmp_path, NOW - 96, 9, PORTS[1:2])
    dump(tmp_path, NOW, 1)
    notes = []
    assert read(tmp_path, notes) == everywhere(1)
    assert "stray" in notes[0]
    assert PORTS[1] in notes[0]


def test_dumpers_that_are_restarted_at_once_stay_one_run(tmp_path):
    dump(tmp_path, NOW, 1)
    dump(tmp_path, NOW + 3, 2)
    assert read(tmp_path) == everywhere(1, 2)


def test_a_backup_is_no_second_run_and_a_name_may_hold_an_at_sign(tmp_path):
    dump(tmp_path / "lab@2/recording", NOW, 1)
    dump(tmp_path / "lab@2/recording.1.bak", NOW + DAY, 2)
    assert read(tmp_path / "lab@2") == everywhere(1)
    assert read(tmp_path / "lab@2/recording.1.bak") == everywhere(2)


@pytest.fixture
def folder(tmp_path):
    dump(tmp_path / "day/pole", NOW, 1, names=["a", "b"])
    return tmp_path / "day"


def packed(folder, form):
    base = str(folder.with_name("packed"))
    return Path(shutil.make_archive(base, form, folder.parent, folder.name))


def all_rows(recording):
    logs = open_run(recording, PORTS, pytest.fail)
    return {port: (log.names(), list(log.rows())) for port, (log,) in logs.items()}


@pytest.mark.parametrize("form", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_an_archive_reads_as_its_folder(folder, form):
    log = folder / "pole/icub/inertial/data.log"
    log.with_suffix(".log.gz").write_bytes(gzip.compress(log.read_bytes()))
    log.unlink()
    archive = packed(folder, form)
    assert all_rows(archive) == all_rows(archive / "day/pole") == all_rows(folder)


def test_zips_from_windows_and_macos_read_and_no_name_reaches_the_disk(folder):
    archive = folder.with_name("DAY.ZIP")
    with zipfile.ZipFile(archive, "w") as opened:
        for path in folder.rglob("*.*"):
            name = str(path.relative_to(folder))
            opened.writestr("..\\città\\" + name.replace("/", "\\"), path.read_bytes())
            opened.writestr(f"__MACOSX/{Path(name).parent}/._{path.name}", b"\0\5\x16")
    assert all_rows(archive) == all_rows(folder)
    assert sorted(path.name for path in folder.parent.iterdir()) == ["DAY.ZIP", "day"]


def test_runs_are_chosen_within_an_archive_and_errors_name_the_member(folder):
    dump(folder / "pole", NOW + DAY, 2)
    assert read(f"{packed(folder, 'zip')}@2") == everywhere(2)
    write_text(folder / "pole/icub/inertial/data.log", "oops\n")
    with pytest.raises(
        InputError, match=r"zip/day/pole/icub/inertial/data.log, line 1"
    ):
        read(packed(folder, "zip"))


@pytest.mark.parametrize("form", ["zip", "tar", "gztar", "xztar"])
def test_a_download_that_was_cut_short_is_refused(folder, form):
    archive = packed(folder, form)
    cut = archive.stat().st_size * 2 // 3
    if form == "tar":
        with tarfile.open(archive) as opened:
            cut = opened.getmembers()[-1].offset
    archive.write_bytes(archive.read_bytes()[:cut])
    with pytest.raises(InputError, match=r"cut short|nor a whole zip or tar"):
        read(archive)


def test_other_files_are_told_what_a_recording_is(folder):
    with pytest.raises(InputError, match="one port's file"):
        read(folder / "pole/icub/inertial/data.log")
    (folder / "day.7z").write_bytes(b"7z\xbc\xaf\x27\x1c" + bytes(range(256)) * 4)
    with pytest.raises(InputError, match="unpack it first"):
        read(folder / "day.7z")
