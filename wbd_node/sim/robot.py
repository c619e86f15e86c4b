"""The simulated iCub. Each `tick` gives its messages and the truth behind them."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import mujoco
import numpy as np

from wbd_node.errors import InputError, unknown
from wbd_node.messages.outputs import TORQUE_CODES
from wbd_node.model import icub
from wbd_node.model.description import Description, canonical_sensor_name, describe
from wbd_node.model.frames import mount_frame
from wbd_node.model.spatial import Array
from wbd_node.model.table import ICUB
from wbd_node.sim import world
from wbd_node.sim.bodies import adapted
from wbd_node.sim.body import Body
from wbd_node.sim.crane import Crane
from wbd_node.sim.drives import Drives
from wbd_node.sim.faults import ROBOT, SOURCES, FaultKind, InjectedFault, Target
from wbd_node.sim.gazebo import as_gazebo_sends
from wbd_node.sim.injection import FaultInjector
from wbd_node.sim.loads import FeltTouch, apply_loads, table_touches
from wbd_node.sim.messages import Generation, RobotMessages
from wbd_node.sim.motion import Motion
from wbd_node.sim.randomness import RandomStream, generator
from wbd_node.sim.scenarios import Push, Scenario
from wbd_node.sim.sensors import ImuFlaws, SimulatedSensors
from wbd_node.sim.skin import SimulatedPatch
from wbd_node.sim.skin_messages import skin_events, taxel_frame, vacuum_pressure
from wbd_node.sim.torque_server import TorqueServer
from wbd_node.wire.bottle import Items
from wbd_node.wire.inputs import simulated_skin_port

PERIOD = 0.01  # s, of a tick on the usual robot
SKIN_PERIOD = 0.02  # s
VACUUM_PORT = "/vacuum/pressure:o"

_SETTLING_STEPS_ON_POLE = 600
_SETTLING_STEPS_ON_FEET = 2000
_SETTLING_DAMPING = 0.985  # what is left of the velocities after each step


@dataclass
class Truth:
    """What MuJoCo knows at one tick.

    Attributes:
        time: The tick's stamp, s.
        script_time: Its time in the scenario, s. It starts again when that repeats.
        torques: By joint, Nm.
        wrenches: The world's net wrench on each touched link, in the link's frame.
    """

    time: float
    script_time: float
    torques: dict[str, float]
    wrenches: dict[str, list[float]]


@dataclass
class Tick:
    """One period of the simulation.

    Attributes:
        messages: By port.
        truth: What the sensors should have read.
        ages: By port, the age of each message that is late, s.
    """

    messages: dict[str, Items]
    truth: Truth
    ages: dict[str, float] = field(default_factory=dict)

    def stamp_of(self, port: str) -> float:
        """The time in the envelope of this port's message, s."""
        return self.truth.time - self.ages.get(port, 0.0)


class SimulatedIcub:
    """A robot that acts out a scenario, over and over. It starts settled at rest.

    Args:
        scenario: What it does, and what is done to it.
        model: Its URDF's name or path.
        robot: Its ports' prefix, without the slash.
        generation: Which ports it has, and their layouts.
        noisy: Whether its encoders have steps, and its IMU and F/T sensors noise.
        seed: Decides its flaws.
        motion_seed: Decides its motion and noise; `seed` unless given.
        epoch: The stamp of the first tick, s.
        imu: The IMU's frame, if it is not mounted as the robot's is today.
        period: A tick's length, s: a whole number of the physics' steps.

    Attributes:
        started: Lets the scenario run; while it is False, the script stands still.
        is_paused: Whether its server lets no time pass.
        script_ticks: For how many ticks the scenario has run.
        epoch: Changing it shifts the stamps to come.
        skin: Its patches, by part. Only an iCub has any.
        extra_pushes: Loads beside the scenario's, under any names.
        faults: Those that are injected into its messages and boards.
        torque_servers: By part, what takes an estimator's torque messages.
        volts: (joints,), as the boards reported them at the last tick.
    """

    def __init__(
        self,
        scenario: Scenario,
        model: str = "iCubGenova04",
        *,
        robot: str = "icub",
        generation: Generation = "current",
        noisy: bool = True,
        seed: int = 0,
        motion_seed: int | None = None,
        epoch: float = 1000.0,
        imu: str | None = None,
        period: float = PERIOD,
    ) -> None:
        self.period = period
        self._steps_per_tick = round(period / world.TIME_STEP)
        # From a tick's start, with one more at each end for the central differences.
        self._step_times = world.TIME_STEP * np.arange(-1, self._steps_per_tick + 1)
        description = describe(model)
        self.scenario = adapted(scenario, description)
        self.body = Body(
            description,
            floating=scenario.mount != "pole",
            imu=imu or _remounted_imu(description),
            furnish=partial(world.furnish, self.scenario),
        )
        needed = {*icub.PARTS["torso"], *icub.PARTS["left_leg"]}
        if not needed.issubset(self.body.joint_names):
            raise InputError(f"the simulator needs a whole iCub, which {model} is not")

        # What a seed gives depends on the order in which these two are drawn from.
        build = generator(seed, RandomStream.BUILD)
        run = generator(seed if motion_seed is None else motion_seed, RandomStream.RUN)
        flaws = self.scenario.flaws
        self.drives = Drives(self.body, generator(seed, RandomStream.DRIVES))
        self._change_masses(build)
        self.skin = self._make_skin(build)
        self._motion = Motion(self.body, self.scenario, run)
        is_gazebo = generation == "gazebo"
        noise = run if noisy and not is_gazebo else None
        self.sensors = SimulatedSensors(self.body, flaws, build, noise)
        if is_gazebo:
            self.sensors.offsets[:] = 0.0
        self.imu_flaws = ImuFlaws(flaws, generator(seed, RandomStream.IMU))

        self.messages = RobotMessages(self.body, self.drives, robot, generation)
        self._skin_port = simulated_skin_port(robot)
        self.faults = FaultInjector(seed=seed)
        if flaws.homing_seconds:
            self.faults.add(
                InjectedFault.of(ROBOT, FaultKind.HOMING, seconds=flaws.homing_seconds)
            )
        self.torque_servers = {
            part: TorqueServer(self.drives, self.messages.boards[part])
            for part in TORQUE_CODES
        }

        self.extra_pushes: dict[str, Push] = {}
        self.volts: Array = self.drives.volts.copy()
        self.epoch = epoch
        self._first_epoch = epoch
        self.started = True
        self.is_paused = False
        self.script_ticks = 0
        self._ticks = 0
        self._crane: Crane | None = None
        self._settle()

    @property
    def script_time(self) -> float:
        """For how long the scenario has run, s, with all its repeats."""
        return self.script_ticks * self.period

    @property
    def elapsed(self) -> float:
        """The time of the next tick, s since the first."""
        return self._ticks * self.period

    def inject(
        self,
        source: str,
        kind: FaultKind | str,
        size: float | None = None,
        seconds: float | None = None,
    ) -> None:
        """Start a fault with the next tick, from `InjectedFault.of`'s arguments."""
        fault = InjectedFault.of(source, kind, size, seconds, start=self.elapsed)
        sensors = list(map(canonical_sensor_name, self.body.sensor_names))
        if fault.source in icub.SENSOR_LIMBS and fault.source not in sensors:
            raise unknown("F/T sensor", source, sensors)
        is_icub = self.body.description.kind == ICUB
        if not is_icub and SOURCES[fault.source] is not Target.IMU:
            raise InputError(
                "only an iCub's encoders and F/T sensors can be given faults"
            )
        self.faults.add(fault)

    def reset(self) -> None:
        """Put the robot, the scenario and the stamps back to their start."""
        mujoco.mj_resetData(self.body.model, self.body.data)
        self.script_ticks = 0
        self.epoch = self._first_epoch - self.elapsed
        self._settle()

    def ticks(
        self, seconds: float | None = None, stop: threading.Event | None = None
    ) -> Iterator[Tick]:
        """Tick for this long, or through the scenario once, unless `stop` is set."""
        count = round((seconds or self.scenario.seconds) / self.period)
        for _ in range(count):
            if stop is not None and stop.is_set():
                return
            yield self.tick()

    def tick(self) -> Tick:
        """Read the sensors, and then advance by one period."""
        model = self.body.model
        data = self.body.data
        self._run_boards()
        targets, speeds = self._servo_targets()
        loads = (*self.scenario.loads, *self.extra_pushes.values())
        touches = apply_loads(self.body, self.skin, loads, self._time_in_scenario)

        # The first step is split, so that the state and the forces are read at one
        # instant: after the forces have been found, and before they move the robot.
        self._drive(0, targets[0], speeds[0])
        mujoco.mj_forward(model, data)
        if self.scenario.table:
            touches += table_touches(self.body, self.skin)
        tick = self._observe(touches)
        self.volts = self.drives.servo_volts()
        mujoco.mj_Euler(model, data)

        for step in range(1, self._steps_per_tick):
            self._drive(step, targets[step], speeds[step])
            mujoco.mj_step(model, data)
        mujoco.mj_kinematics(model, data)  # a step leaves the poses one step behind

        for server in self.torque_servers.values():
            server.advance(self.period)
        self._ticks += 1
        if self.started:
            self.script_ticks += 1
        return tick

    @property
    def _time_in_scenario(self) -> float:
        return self.script_time % self.scenario.seconds

    def _drive(self, step: int, target: Array, speed: Array) -> None:
        """Set the motors' and the crane's forces for one of a tick's steps."""
        self.drives.drive(target, speed)
        if self._crane is not None:
            ahead = step * world.TIME_STEP if self.started else 0.0
            self._crane.pull(self._time_in_scenario + ahead)

    def _change_masses(self, random: np.random.Generator) -> None:
        flaws = self.scenario.flaws
        links = self.body.link_names
        factors = 1 + flaws.mass_error * random.choice([-1, 1], len(links))
        factors_by_link = dict(zip(links, factors, strict=True))
        self.body.change_masses(factors_by_link, dict(flaws.added_masses))

    def _make_skin(self, random: np.random.Generator) -> dict[str, SimulatedPatch]:
        if self.body.description.kind != ICUB:
            return {}
        mujoco.mj_kinematics(self.body.model, self.body.data)
        return {
            name: SimulatedPatch(self.body, patch, random)
            for name, patch in icub.SKIN_PATCHES.items()
        }

    def _settle(self) -> None:
        """Let the robot sag into its servos and its supports, before the first tick."""
        body = self.body
        body.positions[:] = self._motion.rest
        world.place(self.scenario, body)
        if self.scenario.mount == "crane":
            self._crane = Crane(body, self.scenario.hoisting)
        is_on_pole = self.scenario.mount == "pole"
        steps = _SETTLING_STEPS_ON_POLE if is_on_pole else _SETTLING_STEPS_ON_FEET
        no_speeds = np.zeros_like(body.velocities)
        for _ in range(steps):
            self._drive(0, self._motion.rest, no_speeds)
            mujoco.mj_step(body.model, body.data)
            body.data.qvel *= _SETTLING_DAMPING
        mujoco.mj_kinematics(body.model, body.data)

    def _run_boards(self) -> None:
        for part, joints in self.messages.boards.items():
            self.drives.set_up(joints, self.faults.setup_mode(part, self.elapsed))
        self.drives.supervise(self.period)

    def _servo_targets(self) -> tuple[Array, Array]:
        """This tick's angles, rad, and speeds, rad/s; each is (steps, joints)."""
        offsets = self._step_times if self.started else np.zeros_like(self._step_times)
        path = self._motion.positions(self.script_time + offsets)
        speeds = (path[2:] - path[:-2]) / (2 * world.TIME_STEP)
        return path[1:-1], speeds

    def _observe(self, touches: list[FeltTouch]) -> Tick:
        stamp = self.epoch + self.elapsed
        readings = self.sensors.read(self.elapsed)
        self.imu_flaws.apply(self.elapsed, readings)
        messages = self.messages.encode(readings, stamp)
        is_gazebo = self.messages.is_gazebo
        skin_is_due = self._ticks % round(SKIN_PERIOD / self.period) == 0
        if self.skin and skin_is_due and not is_gazebo:
            messages |= self._skin_messages(touches)
        ages = self.faults.apply(self.elapsed, messages)
        if is_gazebo:
            true = self.body.joint_torques()
            boards = self.messages.boards
            torques = {part: true[joints].tolist() for part, joints in boards.items()}
            messages = as_gazebo_sends(messages, torques, self._ticks)
        return Tick(messages, self._truth(stamp), ages)

    def _truth(self, stamp: float) -> Truth:
        torques = self.body.joint_torques().tolist()
        wrenches = self.body.external_wrenches()
        return Truth(
            time=stamp,
            script_time=self._time_in_scenario,
            torques=dict(zip(self.body.joint_names, torques, strict=True)),
            wrenches={link: wrench.tolist() for link, wrench in wrenches.items()},
        )

    def _skin_messages(self, touches: list[FeltTouch]) -> dict[str, Items]:
        if not self.scenario.taxels:
            return {self._skin_port: skin_events(touches, self._ticks)}
        messages: dict[str, Items] = {}
        vacuum = 0.0
        if self.scenario.vacuum_pascals:
            vacuum = vacuum_pressure(self.scenario, self._time_in_scenario)
            messages[VACUUM_PORT] = [vacuum]
        for patch in self.skin.values():
            port = f"{self.messages.prefix}/skin/{patch.patch.port}"
            messages[port] = taxel_frame(patch, touches, vacuum, self.elapsed)
        return messages


def _remounted_imu(description: Description) -> str | None:
    """The IMU's frame on a robot whose model still has an earlier mount; else None."""
    row = description.row
    if row is None or row.imu_mount is None or row.earlier_imu_mount is None:
        return None
    return mount_frame(row.imu_mount)
