"""docs/tutorial.md, typed into a real shell.

A `text` block holds lines that the command before it must print.
"""

import os
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.live.lab import wait_until
from wbd_node.transport.private_network import child_process, reserved_socket

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(sh|text)\n(.*?)^```", re.MULTILINE | re.DOTALL)
DECIMAL = re.compile(r"-?\d+\.\d+(?:e-\d+)?")
# The environment that runs the tests is the result of these.
INSTALLATION = ("make install", ". .venv/bin/activate")
# A reader repeats these until the node has caught up.
QUESTIONS = ("wbd-node status", 'echo "contacts list"')
PATIENCE = 180  # s; it only keeps a broken command from hanging the tests


class Terminal:
    """A bash with job control, as in a terminal."""

    def __init__(self, process, folder):
        self._process = process
        self._output = folder / "output.txt"
        self._status = folder / "status.txt"
        self._type("set -m")
        # Each job has a process group, which the shell's end would not reach.
        self._type("trap 'for job in $(jobs -p); do kill -- -$job; done; wait' EXIT")

    def run(self, command):
        """The exit status, and all that it printed."""
        self._status.write_text("")
        output = shlex.quote(str(self._output))
        self._type(f"{{ {command}\n}} < /dev/null > {output} 2>&1")
        self._type(f"echo $? > {shlex.quote(str(self._status))}")
        status = wait_until(self._status.read_text, PATIENCE)
        return int(status), self._output.read_text()

    def _type(self, line):
        print(line, file=self._process.stdin, flush=True)


@pytest.fixture
def server_socket():
    with reserved_socket() as number:
        yield number


@pytest.fixture
def terminal(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("YARP")
    }
    environment |= {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")]),
        "COLUMNS": "200",
    }
    with child_process(
        ["bash"], stdin=subprocess.PIPE, text=True, cwd=tmp_path, env=environment
    ) as bash:
        yield Terminal(bash, tmp_path)


def steps_of(page):
    """Each command, with the lines that it must print."""
    steps = []
    for language, text in BLOCK.findall(page):
        if language == "sh":
            steps += [(command, []) for command in text.splitlines()]
        else:
            steps[-1][1].extend(text.splitlines())
    return [step for step in steps if step[0] not in INSTALLATION]


def shows(printed, line):
    """Whether the line is there, with any spacing, and with similar numbers."""
    words = [re.escape(word) for word in DECIMAL.sub("NUMBER", line).split()]
    pattern = r"\s+".join(words).replace("NUMBER", f"({DECIMAL.pattern})")
    wanted = [float(number) for number in DECIMAL.findall(line)]
    return any(
        list(map(float, match.groups())) == pytest.approx(wanted, rel=0.25, abs=0.01)
        for match in re.finditer(pattern, printed)
    )


def answer_to(terminal, question, lines):
    deadline = time.monotonic() + PATIENCE
    while True:
        _, printed = terminal.run(question)
        if all(shows(printed, line) for line in lines) or time.monotonic() > deadline:
            return printed
        time.sleep(0.2)


def test_the_tutorial_s_commands_print_what_it_shows(server_socket, terminal):
    page = (ROOT / "docs/tutorial.md").read_text()
    # Another test's name server may have the tutorial's socket.
    steps = steps_of(re.sub(r"--socket \d+", f"--socket {server_socket}", page))
    assert sum(bool(lines) for _, lines in steps) >= 6

    for command, lines in steps:
        if command.startswith(QUESTIONS):
            printed = answer_to(terminal, command, lines)
        else:
            status, printed = terminal.run(command)
            assert status == 0, f"{command}\n{printed}"
        if "yarp rpc" in command:
            assert "Response:" in printed, f"{command}\n{printed}"
            assert "[fail]" not in printed, f"{command}\n{printed}"
        for line in lines:
            assert shows(printed, line), f"{command}\n{printed}"

    assert terminal.run("wait")[0] == 0, "the tutorial must end all that it started"
