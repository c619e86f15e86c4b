"""The node's own RPC commands.

A reply is `[ok]` with `(key value ...)` groups, or `[fail] "reason"`.
"""

from collections.abc import Callable, Sequence
from functools import partial

from wbd_node.calibration.online import OnlineIdentification
from wbd_node.errors import WbdError, unknown
from wbd_node.node.commands.command import OnLoop, RpcCommand, plain
from wbd_node.node.commands.contacts import ContactCommands
from wbd_node.node.commands.offsets import OffsetCommands
from wbd_node.node.commands.sources import SourceCommands
from wbd_node.pipeline.estimator import Estimator
from wbd_node.wire.arguments import Arguments
from wbd_node.wire.bottle import FAIL, MANY, OK, Items


class Commands:
    """Finds the command that a request names, and runs it.

    Attributes:
        table: Every command by its one or two words, in the order of `help`.
    """

    def __init__(
        self,
        estimator: Estimator,
        on_loop: OnLoop,
        status: Callable[[], Items],
        stop: Callable[[], None],
    ) -> None:
        self.estimator = estimator
        self.on_loop = on_loop
        self.identification = OnlineIdentification(estimator)
        self.offsets = OffsetCommands(estimator, on_loop, self.identification)
        self.table = {
            "status": RpcCommand(
                "", "state, each input's health and age, cycle times", plain(status)
            ),
            "joints": RpcCommand(
                "",
                "joint names, in the order of torques:o",
                plain(lambda: [["joints", *estimator.joint_names]]),
            ),
            **ContactCommands(estimator, on_loop).table(),
            **self.offsets.table(),
            **SourceCommands(estimator).table(),
            **self._identification_commands(),
            "quit": RpcCommand("", "stop the node", plain(stop)),
        }

    def knows(self, word: object) -> bool:
        """Whether any command begins with this word."""
        return any(word == name.split()[0] for name in self.table)

    def execute(self, request: Items) -> Items:
        """The reply to a request. It is called on an RPC thread."""
        try:
            name = self._name_of(request)
            command = self.table[name]
            arguments = Arguments(request[len(name.split()) :])
            run = partial(command.handler, arguments)
            return [OK, *(run() if command.waits else self.on_loop(run))]
        except WbdError as error:
            return [FAIL, str(error)]

    def help(self, words: Sequence[object]) -> Items:
        """A line for each command that begins with these words."""
        lines = [
            f"{name} {command.usage}".rstrip() + f": {command.purpose}"
            for name, command in self.table.items()
            if name.split()[: len(words)] == list(words)
        ]
        return [MANY, lines]

    def _identification_commands(self) -> dict[str, RpcCommand]:
        identification = self.identification
        return {
            "identify start": RpcCommand(
                "",
                "begin to identify the inertial parameters",
                plain(identification.start),
                waits=True,
            ),
            "identify stop": RpcCommand(
                "",
                "stop collecting; what was learnt is kept",
                plain(identification.stop),
            ),
            "identify status": RpcCommand(
                "",
                "samples, rank and residuals so far",
                plain(identification.status),
                waits=True,
            ),
            "identify apply": RpcCommand(
                "",
                "use what was identified",
                plain(lambda: identification.apply(self.on_loop)),
                waits=True,
            ),
            "identify revert": RpcCommand(
                "", "return to the URDF's parameters", plain(identification.revert)
            ),
        }

    def _name_of(self, request: Items) -> str:
        """The command with which a request begins; two words win over one."""
        for words in (request[:2], request[:1]):
            name = " ".join(map(str, words))
            if name in self.table and name.split() == words:
                return name
        first = [item for item in request[:2] if isinstance(item, str)][:1]
        related = [name for name in self.table if name.split()[:1] == first]
        asked = " ".join(map(str, request[:2]))
        raise unknown("command", asked, related or ["help", "calib", *self.table])
