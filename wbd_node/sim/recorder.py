"""Write a simulation as yarpdatadumper would have, with the truth beside it."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from wbd_node.backups import Tell, protected
from wbd_node.files import replace_atomically
from wbd_node.recording.log_writer import LogWriter
from wbd_node.sim.robot import SimulatedIcub, Tick, Truth

RECORDING = "recording"
TAXEL_POSITIONS = "taxel-positions"
TORQUES = "torques.csv"
CONTACTS = "contacts.csv"
TICKS_PER_FLUSH = 200

log = logging.getLogger("wbd_node")


def record(
    robot: SimulatedIcub, ticks: Iterable[Tick], out: Path, tell: Tell = log.info
) -> None:
    """Write `recording/`, the truth, and `taxel-positions/` if taxels stream.

    `tell` hears of each backup that is kept of what was in `out`.
    """
    folders = [RECORDING, TAXEL_POSITIONS] if robot.scenario.taxels else [RECORDING]
    with (
        protected("sim", out, (TORQUES, CONTACTS), tell, folders=folders),
        replace_atomically(out / TORQUES) as torques,
        replace_atomically(out / CONTACTS) as contacts,
    ):
        if robot.scenario.taxels:
            for patch in robot.skin.values():
                patch.write_positions(out / TAXEL_POSITIONS)
        torques.write(",".join(["time", *robot.body.joint_names]) + "\n")
        contacts.write("time,link,x,y,z,fx,fy,fz,mx,my,mz\n")
        logs: dict[str, LogWriter] = {}
        for count, tick in enumerate(ticks, start=1):
            time = tick.truth.time
            for port, message in tick.messages.items():
                if port not in logs:
                    logs[port] = LogWriter(out / RECORDING, port, None, time)
                logs[port].add(time, message)
            _write_truth(tick.truth, torques, contacts)
            if count % TICKS_PER_FLUSH == 0:
                _flush(logs.values())
        _flush(logs.values())


def _flush(logs: Iterable[LogWriter]) -> None:
    for writer in logs:
        writer.flush()


def _write_truth(truth: Truth, torques: IO[str], contacts: IO[str]) -> None:
    torques.write(f"{truth.time:.6f}{_cells(truth.torques.values())}\n")
    for link, wrench in truth.wrenches.items():
        contacts.write(f"{truth.time:.6f},{link},0,0,0{_cells(wrench)}\n")


def _cells(values: Iterable[float]) -> str:
    return "".join(f",{value:.6f}" for value in values)
