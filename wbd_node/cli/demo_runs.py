"""What the demo needs from a run, and the run that needs no YARP."""

import threading
from collections.abc import Iterator
from typing import Protocol

from wbd_node.messages.snapshot import Snapshot
from wbd_node.model.robot import Robot
from wbd_node.pipeline.assumptions import assumptions
from wbd_node.pipeline.collisions import CollisionDetector
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sensing.journal import Fault
from wbd_node.settings import Settings
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.messages import Generation
from wbd_node.sim.robot import SimulatedIcub, Truth
from wbd_node.sim.scenarios import Scenario


class DemoRun(Protocol):
    """A simulated robot and an estimator, of which `newest` is the last estimate."""

    robot: Robot
    newest: Snapshot | None

    def cycles(self, stop: threading.Event) -> Iterator[tuple[Truth, list[Snapshot]]]:
        """Each truth, with the estimates that came since the one before it."""

    def extra_score(self) -> dict[str, float]:
        """What a controller in the loop achieved."""

    def faults_and_notes(self) -> tuple[list[Fault], list[str]]:
        """The estimator's, for the summary."""


class InOneProcess:
    """A `DemoRun` in lock-step, with no ports."""

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        seconds: float | None,
        ports: Generation,
    ) -> None:
        estimator = Estimator(settings)
        self._link = DirectLink(estimator)
        self._detector = CollisionDetector(estimator)
        self._seconds = seconds
        self._simulated = SimulatedIcub(
            scenario, settings.model, robot=settings.robot, generation=ports
        )
        self.robot = self._link.estimator.robot
        self.newest: Snapshot | None = None
        self._experiment = None
        if scenario.is_torque_controlled:
            from wbd_node.control.experiments import StandingExperiment

            self._experiment = StandingExperiment(self._simulated, self._link.estimator)

    def cycles(self, stop: threading.Event) -> Iterator[tuple[Truth, list[Snapshot]]]:
        """Each truth, with its own estimate."""
        for tick in self._simulated.ticks(self._seconds, stop):
            estimate = self._link.step(tick)
            if self._experiment is not None:
                self._experiment.act(estimate, tick.truth)
            feedback = self._link.interlock.latest
            self._detector.step(estimate)
            collisions = self._detector.current
            self.newest = Snapshot.of(estimate, tick.truth.time, feedback, collisions)
            yield tick.truth, [self.newest]

    def extra_score(self) -> dict[str, float]:
        """What a controller in the loop achieved."""
        return {} if self._experiment is None else self._experiment.score()

    def faults_and_notes(self) -> tuple[list[Fault], list[str]]:
        """The estimator's, for the summary."""
        estimator = self._link.estimator
        notes = [*assumptions(estimator, frozenset()), *estimator.journal.notes]
        return list(estimator.journal.faults), notes
