"""The RPC commands that do without a sensor or an encoder, or vouch for one."""

import logging
from functools import partial

from wbd_node.node.commands.command import RpcCommand
from wbd_node.pipeline.estimator import Estimator
from wbd_node.wire.arguments import Arguments
from wbd_node.wire.bottle import Items

log = logging.getLogger("wbd_node")


class SourceCommands:
    """`sensor`, `encoder` and `trust`."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator

    def table(self) -> dict[str, RpcCommand]:
        """The commands by name, in the order of `help`."""
        return {
            "sensor off": RpcCommand(
                "<sensor|imu>", "do without it", partial(self._switch, on=False)
            ),
            "sensor on": RpcCommand(
                "<sensor|imu>", "use it again", partial(self._switch, on=True)
            ),
            "encoder hold": RpcCommand(
                "<joint> <radians>", "take this angle for a broken encoder", self._hold
            ),
            "encoder release": RpcCommand("<joint>", "read it again", self._release),
            "trust": RpcCommand(
                "<tilt|offsets|source>",
                "vouch for something unusual that keeps a part from being fed",
                self._trust,
            ),
        }

    def _switch(self, arguments: Arguments, *, on: bool) -> Items:
        robot = self._estimator.robot
        name = robot.six_axis_source(arguments.word("an F/T sensor, or imu"))
        arguments.end()
        listed = map(robot.six_axis_source, self._estimator.settings.health.disabled)
        others = [other for other in listed if other != name]
        self._estimator.configure(
            {"health.disabled": others if on else [*others, name]}
        )
        log.warning("%s is turned %s, by command", name, "on" if on else "off")
        return []

    def _hold(self, arguments: Arguments) -> Items:
        joint = arguments.word("joint", self._estimator.joint_names)
        angle = arguments.number("an angle in radians")
        arguments.end()
        held = self._estimator.settings.health.broken_encoders | {joint: angle}
        self._estimator.configure({"health.broken_encoders": held})
        log.warning("%s is held at %g rad, by command", joint, angle)
        return []

    def _release(self, arguments: Arguments) -> Items:
        held = dict(self._estimator.settings.health.broken_encoders)
        joint = arguments.word("held joint", held)
        arguments.end()
        del held[joint]
        self._estimator.configure({"health.broken_encoders": held})
        log.warning("%s is read again, by command", joint)
        return []

    def _trust(self, arguments: Arguments) -> Items:
        name = arguments.word("tilt, offsets, or the name of a part or sensor")
        arguments.end()
        self._estimator.monitor.vouch(name)
        return []
