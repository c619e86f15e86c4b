"""Simulated: `balance` and `table` under torque control, on an exact model and on
robots that differ from it. The motors are identified on the exact model.
"""

import dataclasses

from wbd_node import Estimator, WbdError, load_settings
from wbd_node.control.experiments import StandingExperiment
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS, Flaws

# Each draw makes every link 10 % too heavy or too light.
DRAWS = 3
MASSES_OFF = Flaws(mass_error=0.1)


def score_of(scenario, seed):
    """`seed` draws the masses, the motors and the sensors' noise."""
    robot = SimulatedIcub(scenario, seed=seed)
    link = DirectLink(Estimator(load_settings(overrides=scenario.settings)))
    experiment = StandingExperiment(robot, link.estimator, seed)
    for tick in robot.ticks():
        experiment.act(link.step(tick), tick.truth)
    return experiment.score()


def show(label, scenario, seed):
    try:
        score = score_of(scenario, seed)
    except WbdError as error:
        print(f"{label}: {error}", flush=True)
        return
    figures = ", ".join(f"{name} {value:.4f}" for name, value in score.items())
    print(f"{label}: {figures}", flush=True)


def main():
    for name in ("balance", "table"):
        show(f"{name}, exact model", SCENARIOS[name], seed=0)
        flawed = dataclasses.replace(SCENARIOS[name], flaws=MASSES_OFF)
        for seed in range(DRAWS):
            show(f"{name}, masses 10 % off, draw {seed}", flawed, seed)
