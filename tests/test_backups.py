"""A command replaces its own output, and loses nothing else."""

import os

import pytest

from wbd_node.backups import LEDGER, backed_up, protected, remove_if_own
from wbd_node.errors import InputError
from wbd_node.files import write_text


def write(folder, text, command="fit"):
    told = []
    with protected(command, folder, ["a.yaml"], told.append):
        write_text(folder / "a.yaml", text)
    return told


def contents(folder):
    return {
        str(path.relative_to(folder)): path.read_text()
        for path in folder.rglob("*")
        if path.is_file() and path.name != LEDGER
    }


def test_its_own_output_is_replaced_in_silence_even_after_a_move(tmp_path):
    write(tmp_path / "here", "first")
    moved = (tmp_path / "here").rename(tmp_path / "there")
    assert write(moved, "second") == []
    assert contents(moved) == {"a.yaml": "second"}


def test_a_user_s_file_an_edit_and_another_command_s_output_are_kept(tmp_path):
    (tmp_path / "a.yaml").write_text("mine")
    assert "a.yaml.1.bak" in write(tmp_path, "first")[0]
    (tmp_path / "a.yaml").write_text("edited")
    write(tmp_path, "second")
    write(tmp_path, "third", command="other")
    assert contents(tmp_path) == {
        "a.yaml": "third",
        "a.yaml.1.bak": "mine",
        "a.yaml.2.bak": "edited",
        "a.yaml.3.bak": "second",
    }


def test_a_script_in_a_loop_piles_up_no_backups(tmp_path):
    for _ in range(3):
        write(tmp_path, "truth", command="sim")
        write(tmp_path, "estimate", command="replay")
    assert len(contents(tmp_path)) == 3


def test_a_file_that_was_not_written_does_not_become_its_own(tmp_path):
    (tmp_path / "a.yaml").write_text("mine")
    with protected("fit", tmp_path, ["a.yaml", "b.yaml"], pytest.fail):
        write_text(tmp_path / "b.yaml", "new")
    remove_if_own("fit", tmp_path / "a.yaml")
    remove_if_own("fit", tmp_path / "b.yaml")
    assert contents(tmp_path) == {"a.yaml": "mine"}


@pytest.mark.parametrize("ledger", ["", "[1]", '{"format": 1, "files": 3}', "\0\1"])
def test_a_broken_ledger_only_costs_a_backup(tmp_path, ledger):
    write(tmp_path, "first")
    (tmp_path / LEDGER).write_text(ledger)
    write(tmp_path, "second")
    assert contents(tmp_path) == {"a.yaml": "second", "a.yaml.1.bak": "first"}


def test_an_interrupted_command_puts_a_folder_back(tmp_path):
    write_text(tmp_path / "logs/data.log", "real")
    with (
        pytest.raises(KeyboardInterrupt),
        protected("sim", tmp_path, [], pytest.fail, folders=["logs"]),
    ):
        write_text(tmp_path / "logs/other.log", "simulated")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"logs/data.log": "real"}


def test_a_folder_or_a_pipe_is_never_replaced_by_a_file(tmp_path):
    (tmp_path / "a.yaml").mkdir()
    with pytest.raises(InputError, match="it is a folder"):
        write(tmp_path, "text")
    (tmp_path / "a.yaml").rmdir()
    os.mkfifo(tmp_path / "a.yaml")
    with pytest.raises(InputError, match="a device or a pipe"):
        write(tmp_path, "text")


def test_a_file_that_must_be_kept_whoever_wrote_it_gets_one_backup(tmp_path):
    path = tmp_path / "a.yaml"
    told = []
    for text in ("first", "first", "second"):
        with backed_up(path, told.append, "is now"):
            write_text(path, text)
    assert contents(tmp_path) == {"a.yaml": "second", "a.yaml.1.bak": "first"}
    assert told == [f"{path} is now {path}.1.bak"]
