"""Feed the simulator's messages to an estimator in the same process, through the same
decoders as the ports.
"""

from collections.abc import Mapping

from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.estimator import Estimator
from wbd_node.safety.interlock import Interlock
from wbd_node.sensing.sample import Sample
from wbd_node.sim.robot import Tick
from wbd_node.wire.assembler import Assembler
from wbd_node.wire.bottle import Items


class DirectLink:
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
        """Decode messages by port. `ages` has the seconds by which some are late."""
        for port, message in messages.items():
            if port in self._readers:
                self._readers[port](message, time - (ages or {}).get(port, 0.0), time)
        return self.assembler.sample(time)

    def step(self, tick: Tick) -> Estimate:
        """Run one cycle. What the controllers would get is in `interlock.latest`."""
        sample = self.sample(tick.messages, tick.truth.time, tick.ages)
        estimate = self.estimator.step(sample)
        self.interlock.step(estimate)
        return estimate
