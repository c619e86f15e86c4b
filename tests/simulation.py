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
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS

EPOCH = 1000.0


def simulated(
    scenario="still",
    generation="legacy",
    model="iCubGenova04",
    noisy=True,
    motion_seed=0,
    **changes,
):
    chosen = dataclasses.replace(SCENARIOS[scenario], **changes)
    return SimulatedIcub(
        chosen,
        model,
        generation=generation,
        noisy=noisy,
        motion_seed=motion_seed,
        epoch=EPOCH,
    )


@cache
def ticks(scenario="still", until=None, **options):
    return list(simulated(scenario, **options).ticks(until))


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
        self.link, self.estimates, self.truths = DirectLink(self.estimator), [], []

        self.feedbacks = []

    def feed(self, original, tamper=None):
        for tick in tampered(original, tamper):
            self.estimates.append(self.link.step(tick))
            self.truths.append(tick.truth)
            self.feedbacks.append(self.link.interlock.latest)
        return self

    def __getitem__(self, seconds):
        return self.estimates[round(100 * seconds)]

    def errors(self, start, end=None, joints=None):
        """Estimated minus true torque, a row per cycle."""
        names = self.estimator.joint_names
        index = [names.index(name) for name in joints or names]
        span = slice(round(100 * start), end and round(100 * end))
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
