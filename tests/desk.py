"""The node's RPC commands, on an estimator and a simulated robot in this process."""

from tests.simulation import Run, simulated
from wbd_node.compat.dialect_commands import DialectCommands
from wbd_node.node.commands import Commands
from wbd_node.node.status import state_of, status_items
from wbd_node.wire.bottle import parse_bottle


class Desk:
    """Stands where the loop would: each visit to it runs the job, and then
    some cycles.
    """

    def __init__(self, *presets, scenario="still", **changes):
        self.robot = simulated(scenario)
        self.run = Run(*presets, **changes)
        self.stopped = []
        self.run.feed(self.robot.ticks(1.2))
        self.estimator = self.run.estimator
        self.ports = DialectCommands(
            Commands(
                self.estimator,
                self._visit,
                self._status,
                lambda: self.stopped.append(True),
            )
        )

    def _status(self):
        return status_items(
            self.estimator,
            state_of(self.estimator, self.run.link.interlock.latest),
            self.estimator.latest.time,
            frozenset(),
        )

    def _visit(self, job):
        result = job()
        self.wait(0.3 if self.estimator.offsets.job else 0.01)
        return result

    def wait(self, seconds):
        self.run.feed(self.robot.ticks(seconds))

    def __call__(self, text, port="device"):
        return getattr(self.ports, f"{port}_port")(parse_bottle(text))
