"""Write a simulation as yarpdatadumper would have, with the truth beside it."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from wbd_node.files import replace_atomically, write_text
from wbd_node.sim.robot import SimulatedIcub, Tick
from wbd_node.wire.bottle import format_bottle


def record(robot: SimulatedIcub, ticks: Iterable[Tick], out: Path) -> None:
    """`out` gets `recording/`, the true `torques.csv` and `contacts.csv`, and
    `taxel-positions/` if taxels stream.
    """
    if robot.scenario.taxels:
        for patch in robot.skin.values():
            patch.write_positions(out / "taxel-positions")
    logs: dict[str, IO[str]] = {}
    with ExitStack() as files:
        torques, contacts = (
            files.enter_context(replace_atomically(out / name))
            for name in ("torques.csv", "contacts.csv")
        )
        torques.write(",".join(["time", *robot.body.joint_names]) + "\n")
        contacts.write("time,link,x,y,z,fx,fy,fz,mx,my,mz\n")
        for count, tick in enumerate(ticks):
            time = f"{tick.truth.time:.6f}"
            for port, message in tick.messages.items():
                if port not in logs:
                    folder = out / "recording" / port.strip("/").replace(":", "_")
                    write_text(
                        folder / "info.log",
                        f"Type: Bottle;\nStamp: tx;\n[{time}] {port} [connected]\n",
                    )
                    logs[port] = files.enter_context(
                        replace_atomically(folder / "data.log")
                    )
                logs[port].write(f"{count} {time} {format_bottle(message)}\n")
            torques.write(
                ",".join(
                    [time, *(f"{torque:.6f}" for torque in tick.truth.torques.values())]
                )
                + "\n"
            )
            for link, wrench in tick.truth.wrenches.items():
                contacts.write(
                    ",".join(
                        [time, link, "0,0,0", *(f"{value:.6f}" for value in wrench)]
                    )
                    + "\n"
                )
