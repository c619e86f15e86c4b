"""Feeds the simulator's messages to an estimator in the same process."""

from collections.abc import Mapping

from wbd_node.estimation.estimate import Estimate
from wbd_node.messages.assembler import Assembler
from wbd_node.pipeline.estimator import Estimator
from wbd_node.pipeline.interlock import Interlock
from wbd_node.sensing.sample import Sample
from wbd_node.sim.robot import Tick
from wbd_node.wire.bottle import Items


class DirectLink:
    """Stands in for the node and its ports, with the same decoders and interlock."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self.assembler = Assembler(estimator)
        self.interlock = Interlock(estimator)
        self._readers = {
            port.name: self.assembler.reader(port)
            for options in self.assembler.choices
            for port in options
        }

    def sample(
        self,
        messages: Mapping[str, Items],
        time: float,
        ages: Mapping[str, float] | None = None,
    ) -> Sample:
        """Decode one cycle's messages.

        Args:
            messages: By port. Those that the estimator does not use are ignored.
            time: When they arrive, s.
            ages: By port, the age of each message that is late, s.
        """
        ages = ages or {}
        for port, message in messages.items():
            if port in self._readers:
                stamp = time - ages.get(port, 0.0)
                self._readers[port](message, stamp, time)
        return self.assembler.sample(time)

    def step(self, tick: Tick) -> Estimate:
        """Run one cycle. What the controllers would get is in `interlock.latest`."""
        sample = self.sample(tick.messages, tick.truth.time, tick.ages)
        estimate = self.estimator.step(sample)
        self.interlock.step(estimate)
        return estimate
