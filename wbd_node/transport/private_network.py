"""A name server on 127.0.0.1 with a configuration folder of its own, and child
processes that cannot outlive us.
"""

import ctypes
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from wbd_node.errors import WbdError
from wbd_node.transport.bindings import yarp_program

_PR_SET_PDEATHSIG = 1
_OTHER_NETWORK_VARIABLES = ("YARP_NAMESPACE", "YARP_PORT_PREFIX", "YARP_CLOCK")


@contextmanager
def child_process(
    command: Sequence[str], **options: Any
) -> Iterator["subprocess.Popen[Any]"]:
    """Runs a program for the length of the block, out of reach of the terminal's
    Ctrl-C.
    """
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None

    def prepare() -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        if prctl is not None:
            prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)

    options.setdefault("stdin", subprocess.DEVNULL)
    with subprocess.Popen(
        command, start_new_session=True, preexec_fn=prepare, **options
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(3)
            process.kill()


@contextmanager
def reserved_socket() -> Iterator[int]:
    """A TCP port for a name server, which no other caller gets during the block.

    YARP numbers its ports upward from the server's, so stay below the range that the
    kernel hands out. It skips the next number, and holding that one is our claim: two
    programs that start together would otherwise share one server without knowing it.
    """
    for number in (11000 + (os.getpid() + step) % 21 * 1000 for step in range(21)):
        with socket.socket() as claim:
            try:
                claim.bind(("127.0.0.1", number + 1))
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", number))
            except OSError:
                continue
            yield number
            return
    raise WbdError("no free socket for a private name server")


@contextmanager
def name_server(number: int) -> Iterator["subprocess.Popen[Any]"]:
    """Run yarpserver on this TCP port of 127.0.0.1, for the length of the block."""
    command = [
        yarp_program("yarpserver"),
        "--ip",
        "127.0.0.1",
        "--socket",
        str(number),
        "--write",
        "--silent",
    ]
    with child_process(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as server:
        deadline = time.monotonic() + 10
        while True:
            with (
                suppress(OSError),
                socket.create_connection(("127.0.0.1", number), timeout=1),
            ):
                break
            if server.poll() is not None or time.monotonic() > deadline:
                raise WbdError(f"yarpserver did not start on 127.0.0.1:{number}")
            time.sleep(0.02)
        try:
            yield server
        finally:
            # it holds nothing worth a clean exit, which takes it a second
            server.kill()


@contextmanager
def private_configuration() -> Iterator[int]:
    """Point this process and its children at a free socket on loopback, leaving the
    user's yarp.conf alone.
    """
    saved = dict(os.environ)
    with (
        reserved_socket() as number,
        tempfile.TemporaryDirectory(prefix="wbd-node-") as folder,
    ):
        (Path(folder) / "yarp.conf").write_text(f"127.0.0.1 {number} yarp\n")
        os.environ["YARP_CONFIG_HOME"] = folder
        for variable in _OTHER_NETWORK_VARIABLES:
            os.environ.pop(variable, None)
        try:
            yield number
        finally:
            os.environ.clear()
            os.environ.update(saved)


@contextmanager
def private_network() -> Iterator[None]:
    """A name server of our own, which this process's children use too."""
    with private_configuration() as number, name_server(number):
        yield
