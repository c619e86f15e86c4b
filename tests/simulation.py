"""The simulator and an estimator in one process.

Ticks are cached, and a test may tamper with their messages.
"""

import dataclasses
import pickle
from functools import cache

import numpy as np

from wbd_node import Estimator, load_settings
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.recorder import record
from wbd_node.sim.robot import PERIOD, SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS, STILL_SECONDS

EPOCH = 1000.0
SECONDS_TO_ARM = 1.3


def simulated(
    scenario="still",
    generation="legacy",
    model="iCubGenova04",
    noisy=True,
    motion_seed=0,
    robot="icub",
    period=PERIOD,
    seed=0,
    **changes,
):
    chosen = dataclasses.replace(SCENARIOS[scenario], **changes)
    return SimulatedIcub(
        chosen,
        model,
        robot=robot,
        generation=generation,
        noisy=noisy,
        seed=seed,
        motion_seed=motion_seed,
        epoch=EPOCH,
        period=period,
    )


def ticks(scenario="still", until=None, *, generation="legacy", **options):
    """The first seconds of a simulation. Longer and shorter ones share their start."""
    robot, simulated_so_far = _shared(scenario, generation, *sorted(options.items()))
    count = round((until or robot.scenario.seconds) / PERIOD)
    while len(simulated_so_far) < count:
        simulated_so_far.append(robot.tick())
    return simulated_so_far[:count]


@cache
def _shared(scenario, generation, *options):
    return simulated(scenario, generation, **dict(options)), []


def write_recording(folder, scenario="still", until=None, tamper=None, **options):
    record(
        simulated(scenario, **options),
        tampered(ticks(scenario, until, **options), tamper),
        folder,
    )
    return folder / "recording"


def tampered(original, tamper):
    for tick in original:
        if tamper is not None:
            tick = dataclasses.replace(
                tick, messages=pickle.loads(pickle.dumps(tick.messages))
            )
            tamper(round(tick.truth.time - EPOCH, 3), tick.messages)
        yield tick


def delayed(original, seconds):
    for tick in original:
        yield dataclasses.replace(
            tick, truth=dataclasses.replace(tick.truth, time=tick.truth.time + seconds)
        )


class Run:
    """Indexed by seconds from the start: `run[2.5]` is the estimate then."""

    def __init__(self, *presets, **changes):
        overrides = {key.replace("__", "."): value for key, value in changes.items()}
        self.estimator = Estimator(load_settings(*presets, overrides=overrides))
        self.link = DirectLink(self.estimator)
        self.estimates = []
        self.truths = []
        self.feedbacks = []
        self._skipped = 0

    def feed(self, original, tamper=None):
        for tick in tampered(original, tamper):
            self.estimates.append(self.link.step(tick))
            self.truths.append(tick.truth)
            self.feedbacks.append(self.link.interlock.latest)
        return self

    def feed_late(self, original, tamper=None):
        """Skip the part of the still start that is not needed. Times stay the same."""
        self._skipped = round((STILL_SECONDS - SECONDS_TO_ARM) / PERIOD)
        return self.feed(original[self._skipped :], tamper)

    def cycle(self, seconds):
        """The index in `estimates`, `truths` and `feedbacks` for a time."""
        index = round(100 * seconds) - self._skipped
        assert index >= 0 or not self._skipped, f"the run began after {seconds} s"
        return index

    def span(self, start, end=None):
        return slice(self.cycle(start), end and self.cycle(end))

    def __getitem__(self, seconds):
        return self.estimates[self.cycle(seconds)]

    def errors(self, start, end=None, joints=None):
        """Estimated minus true torque, a row per cycle."""
        names = self.estimator.joint_names
        index = [names.index(name) for name in joints or names]
        span = self.span(start, end)
        # The simulator has no fingers.
        true = [[t.torques.get(name, 0.0) for name in names] for t in self.truths[span]]
        return (
            np.array([estimate.torques for estimate in self.estimates[span]]) - true
        )[:, index]

    def quality(self, seconds, joint):
        return self[seconds].quality[self.estimator.joint_names.index(joint)]

    def contacts(self, seconds, source=None):
        return {
            contact.link: contact
            for contact in self[seconds].contacts
            if source in (None, contact.source)
        }

    @property
    def faults(self):
        return [(fault.source, fault.kind) for fault in self.estimator.journal.faults]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
