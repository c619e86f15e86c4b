"""Simulated: the `skin-weights` experiment in each skin mode, with wide and with narrow
contacts. As in Andrade Chavez et al., an error is that of the mean while a load rests.
"""

import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from wbd_node import Estimator, load_settings
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import ARM_TOUCHES, SCENARIOS, SHIN_ANGLES, SHIN_WEIGHTS
from wbd_node.sim.skin_experiment import SETTLE_SECONDS, calibrate_simulated_skin

RADII = (0.025, 0.010)  # m; the palm's contact is never wider than a finger
SHIN_PRESSES = (*SHIN_WEIGHTS, *SHIN_ANGLES)
MODES = {"location": "F/T alone", "known": "skin alone", "fusion": "fused"}


class Trial:
    """One skin mode's errors, cycle by cycle, under each press."""

    def __init__(self, mode, skin_settings, robot):
        settings = load_settings(overrides=skin_settings | {"skin.mode": mode})
        self.link = DirectLink(Estimator(settings))
        self._robot = robot
        # With the F/T sensors, `known` would not be the skin alone.
        self._withheld = robot.messages.ft_ports if mode == "known" else ()
        self._forces = defaultdict(list)
        self._true_forces = defaultdict(list)
        self._torque_errors = defaultdict(list)

    def step(self, tick):
        truth = tick.truth
        messages = {
            port: message
            for port, message in tick.messages.items()
            if port not in self._withheld
        }
        estimate = self.link.estimator.step(self.link.sample(messages, truth.time))
        true_torques = [truth.torques[name] for name in estimate.joint_names]
        for press in resting_presses(truth.script_time):
            link = self._robot.skin[press.part].shape.link
            self._forces[press].append(skin_force(estimate, link))
            self._true_forces[press].append(truth.wrenches[link][:3])
            self._torque_errors[press].append(estimate.torques - true_torques)

    def size_error(self, press):
        """Of the force's size, as a share of the true one."""
        size = np.linalg.norm(self._forces[press], axis=1).mean()
        return abs(size / press.newtons - 1)

    def force_error(self, press):
        errors = np.subtract(self._forces[press], self._true_forces[press])
        return np.linalg.norm(errors.mean(axis=0))

    def torque_error(self, press, joint):
        index = self.link.estimator.joint_names.index(joint)
        return abs(np.mean(self._torque_errors[press], axis=0)[index])


def resting_presses(time):
    return [
        press
        for press in (*SHIN_PRESSES, *ARM_TOUCHES)
        if press.start + SETTLE_SECONDS < time < press.end - SETTLE_SECONDS
    ]


def skin_force(estimate, link):
    force = np.zeros(3)
    for contact in estimate.contacts:
        if contact.link == link and contact.source == "skin":
            force += contact.wrench[:3]
    return force


def show(label, trial):
    size = np.mean([trial.size_error(press) for press in SHIN_PRESSES])
    knee = max(trial.torque_error(press, "r_knee") for press in SHIN_WEIGHTS)
    tilted = max(trial.torque_error(press, "r_knee") for press in SHIN_ANGLES)
    touch = max(trial.force_error(press) for press in ARM_TOUCHES)
    elbow = trial.torque_error(ARM_TOUCHES[0], "l_elbow")
    print(
        f"  {label}: on the shin, force {size:.1%}, knee {knee:.3f} Nm, tilted "
        f"{tilted:.3f} Nm; three on one arm, worst force {touch:.2f} N, elbow "
        f"{elbow:.3f} Nm",
        flush=True,
    )


def measure(radius, skin_settings):
    robot = SimulatedIcub(SCENARIOS["skin-weights"])
    for patch in robot.skin.values():
        patch.contact_radius = min(patch.contact_radius, radius)
    trials = {mode: Trial(mode, skin_settings, robot) for mode in MODES}
    for tick in robot.ticks():
        for trial in trials.values():
            trial.step(tick)
    print(f"Contacts of {1000 * radius:.0f} mm radius")
    for mode, label in MODES.items():
        show(f"{label} ({mode})", trials[mode])


def main():
    with tempfile.TemporaryDirectory() as folder:
        skin_settings = calibrate_simulated_skin("iCubGenova04", Path(folder))
        for radius in RADII:
            measure(radius, skin_settings)
