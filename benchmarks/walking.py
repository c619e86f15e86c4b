"""Simulated: `walk` and `lowered`, told only what holds the robot at the start. How
late the stance changes, and each sole's force and centre of pressure against MuJoCo's.
"""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.self_calibration import calibrate
from wbd_node import CollisionDetector, Estimator, load_settings
from wbd_node.contacts.stability import centre_of_pressure
from wbd_node.model.icub import SOLES
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.robot import PERIOD, SimulatedIcub
from wbd_node.sim.scenarios import ORDINARY_FLAWS, SCENARIOS, STILL_SECONDS

FLAWED_ROBOTS = 5
TOUCH = 5.0  # N; with more, a frame truly bears the robot
BRIEF = 10  # cycles; a shorter bounce is no true change
LOADED = 60.0  # N; a centre of pressure needs a load


def true_wrench(robot, truth, name):
    """In the frame of that name."""
    frame = robot.frame(name)
    on_link = truth.wrenches.get(robot.link_names[frame.link], np.zeros(6))
    return np.linalg.solve(frame.wrench_to_link, on_link)


def delays(true, shown, to):
    """For each lasting true change `to` a state, the ms until the stance has it."""
    found = []
    for cycle in np.flatnonzero((true[1:] == to) & (true[:-1] != to)) + 1:
        was_settled = (true[max(cycle - BRIEF, 0) : cycle] != to).all()
        if was_settled and (to or not true[cycle : cycle + BRIEF].any()):
            changes = np.flatnonzero((shown[1:] == to) & (shown[:-1] != to)) + 1
            nearest = min(changes - cycle, key=abs, default=np.inf)
            found.append(1e3 * PERIOD * nearest)
    return found


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def show(label, scenario, seed=0, presets=()):
    link = DirectLink(Estimator(load_settings(*presets, overrides=scenario.settings)))
    estimator = link.estimator
    detector = CollisionDetector(estimator)
    frames = list(estimator.contacts.stance)
    errors, stances, true, seen, collisions = [], [], [], [], []
    for tick in SimulatedIcub(scenario, seed=seed).ticks():
        estimate = link.step(tick)
        now = tick.truth.script_time
        collisions += [now for event in detector.step(estimate) if event.end is None]
        if now < STILL_SECONDS:
            continue
        torques = [tick.truth.torques[name] for name in estimator.joint_names]
        errors.append(link.interlock.latest.torques - torques)
        stances.append(list(estimate.stance.values()))
        true.append([true_wrench(estimator.robot, tick.truth, f) for f in frames])
        seen.append([estimate.wrench_on(frame) for frame in frames])

    errors, stances, true, seen = map(np.array, (errors, stances, true, seen))
    print(
        f"{label}: fed {np.isfinite(errors).mean(axis=0).min():.1%}, torques "
        f"{rms(errors):.3f} Nm RMS, peak {np.nanmax(np.abs(errors)):.1f}; collisions "
        f"reported at {[round(time, 2) for time in collisions]} s"
    )
    for index, frame in enumerate(frames):
        bears = np.linalg.norm(true[:, index, :3], axis=1) > TOUCH
        for word, to in (("begins", True), ("ends", False)):
            if late := delays(bears, stances[:, index], to):
                print(
                    f"  {frame} {word} {np.median(late):.0f} ms late "
                    f"({min(late):.0f} to {max(late):.0f}, {len(late)} times)"
                )
        if frame in SOLES:
            show_sole(frame, true[:, index], seen[:, index])


def show_sole(frame, true, seen):
    forces = np.linalg.norm((seen - true)[:, :3], axis=1)
    loaded = true[:, 2] > LOADED
    shifts = centre_of_pressure(seen[loaded].T) - centre_of_pressure(true[loaded].T)
    millimetres = 1e3 * np.linalg.norm(shifts, axis=0)
    print(
        f"  {frame}: force {rms(forces):.1f} N RMS, peak {forces.max():.0f}; centre of "
        f"pressure {rms(millimetres):.1f} mm RMS, peak {millimetres.max():.0f}",
        flush=True,
    )


def main():
    names = ("walk", "lowered")
    for name in names:
        show(f"{name}, exact model", SCENARIOS[name])
    for seed in range(1, FLAWED_ROBOTS + 1):
        with tempfile.TemporaryDirectory() as folder:
            fit = calibrate(seed, Path(folder))
            for name in names:
                flawed = dataclasses.replace(SCENARIOS[name], flaws=ORDINARY_FLAWS)
                show(f"{name}, flawed robot {seed}", flawed, seed)
                show(f"{name}, flawed robot {seed}, calibrated", flawed, seed, [fit])
