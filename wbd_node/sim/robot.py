"""The simulated iCub: one `tick` advances it by a period and returns its messages and
the truth behind them.
"""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import mujoco
import numpy as np

from wbd_node.errors import InputError, unknown
from wbd_node.model import icub
from wbd_node.model.description import canonical_sensor_name, describe
from wbd_node.model.spatial import Array
from wbd_node.model.table import ICUB
from wbd_node.sim import world
from wbd_node.sim.bodies import adapted
from wbd_node.sim.body import Body
from wbd_node.sim.drives import Drives
from wbd_node.sim.faults import ROBOT, SOURCES, Fault, Kind, Target
from wbd_node.sim.injection import FaultInjector
from wbd_node.sim.messages import Generation, RobotMessages
from wbd_node.sim.motion import Motion
from wbd_node.sim.scenarios import STILL_SECONDS, Press, Push, Scenario
from wbd_node.sim.sensors import ImuFlaws, Sensors
from wbd_node.sim.skin import SimulatedPatch
from wbd_node.sim.torque_server import TorqueServer
from wbd_node.wire.bottle import Items
from wbd_node.wire.inputs import simulated_skin_port
from wbd_node.wire.outputs import TORQUE_CODES

PERIOD = 0.01
SKIN_EVERY = 2  # ticks
RAMP_SECONDS = 0.1  # for a load to come on, and to go
MIN_FELT_FORCE = 0.5  # N, for a skin event
SKIN_DRIFT = 0.03  # counts per second
VACUUM_PORT = "/vacuum/pressure:o"
_SUBSTEPS = round(PERIOD / world.TIME_STEP)


@dataclass
class Truth:
    """`wrenches` has the world's net wrench on each touched link, in the link's frame.

    `script_time` repeats.
    """

    time: float
    script_time: float
    torques: dict[str, float]
    wrenches: dict[str, list[float]]


@dataclass
class Tick:
    """One period's messages by port. `ages` has the age, s, of those that are late."""

    messages: dict[str, Items]
    truth: Truth
    ages: dict[str, float] = field(default_factory=dict)

    def stamp_of(self, port: str) -> float:
        """The time in the envelope of this port's message."""
        return self.truth.time - self.ages.get(port, 0.0)


@dataclass
class _Felt:
    patch: SimulatedPatch
    point: Array
    normal: Array
    force: float
    pressure: Array


class SimulatedIcub:
    """`seed` decides the robot's flaws; `motion_seed` its motion and noise.

    Attributes:
        started: Lets the scenario run.
        epoch: The stamp of the first tick, s. Changing it shifts those to come.
        faults: Those that are injected into its messages and boards.
        torque_servers: By part, what takes an estimator's torque messages.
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
    ) -> None:
        self.scenario = scenario = adapted(scenario, describe(model))
        self.epoch = epoch
        self._skin_port = simulated_skin_port(robot)
        self.body = body = Body(
            model,
            floating=scenario.mount != "pole",
            imu=imu,
            furnish=partial(world.furnish, scenario),
        )
        if not set(body.joint_names) >= set(
            icub.PARTS["torso"] + icub.PARTS["left_leg"]
        ):
            raise InputError(f"the simulator needs a whole iCub, which {model} is not")
        build, run = (
            np.random.default_rng([seed, 0]),
            np.random.default_rng([seed if motion_seed is None else motion_seed, 1]),
        )
        flaws, links = (
            scenario.flaws,
            [body.model.body(index).name for index in range(1, body.model.nbody)],
        )
        factors = 1 + flaws.mass_error * build.choice([-1, 1], len(links))
        self.drives = Drives(body, np.random.default_rng([seed, 2]))
        body.change_masses(
            dict(zip(links, factors, strict=True)), dict(flaws.added_masses)
        )
        mujoco.mj_kinematics(body.model, body.data)
        self.skin = {
            name: SimulatedPatch(body, patch, build)
            for name, patch in icub.SKIN_PATCHES.items()
            if body.description.kind == ICUB
        }
        self._motion = Motion(body, scenario, run)
        self.sensors = Sensors(body, flaws, build, run if noisy else None)
        self.messages = RobotMessages(body, self.drives, robot, generation)
        self.imu_flaws = ImuFlaws(flaws, np.random.default_rng([seed, 3]))
        self.faults = FaultInjector(seed=seed)
        if flaws.homing_seconds:
            self.faults.add(Fault.of(ROBOT, Kind.HOMING, seconds=flaws.homing_seconds))
        self.torque_servers = {
            part: TorqueServer(self.drives, self.messages.boards[part])
            for part in TORQUE_CODES
        }
        self.extra_pushes: dict[str, Push] = {}
        # as the boards report them, at the last tick
        self.volts: Array = self.drives.volts.copy()
        self.started = True
        self._ticks = self.script_ticks = 0
        self._settle()

    @property
    def script_time(self) -> float:
        return self.script_ticks * PERIOD

    @property
    def elapsed(self) -> float:
        """The time of the next tick, s since the first."""
        return self._ticks * PERIOD

    def inject(
        self,
        source: str,
        kind: Kind | str,
        size: float | None = None,
        seconds: float | None = None,
    ) -> None:
        """Start a fault with the next tick. The arguments are those of `Fault.of`."""
        fault = Fault.of(source, kind, size, seconds, start=self.elapsed)
        sensors = list(map(canonical_sensor_name, self.body.sensor_names))
        if fault.source in icub.SENSOR_LIMBS and fault.source not in sensors:
            raise unknown("F/T sensor", source, sensors)
        is_icub = self.body.description.kind == ICUB
        if not is_icub and SOURCES[fault.source] is not Target.IMU:
            raise InputError(
                "only an iCub's encoders and F/T sensors can be given faults"
            )
        self.faults.add(fault)

    def ticks(
        self, seconds: float | None = None, stop: threading.Event | None = None
    ) -> Iterator[Tick]:
        for _ in range(round((seconds or self.scenario.seconds) / PERIOD)):
            if stop is not None and stop.is_set():
                return
            yield self.tick()

    def tick(self) -> Tick:
        """Read the sensors, and then advance by one period."""
        body = self.body
        now = self.script_time
        self._run_boards()
        path = self._motion.positions(
            now + self.started * world.TIME_STEP * np.arange(-1, _SUBSTEPS + 1)
        )
        targets = path[1:-1]
        speeds = (path[2:] - path[:-2]) / (2 * world.TIME_STEP)
        felt = self._apply_loads(now % self.scenario.seconds)
        self.drives.drive(targets[0], speeds[0])
        mujoco.mj_forward(body.model, body.data)
        tick = self._observe(felt + self._table_contacts())
        self.volts = self.drives.servo_volts()
        mujoco.mj_Euler(body.model, body.data)
        for target, speed in zip(targets[1:], speeds[1:], strict=True):
            self.drives.drive(target, speed)
            mujoco.mj_step(body.model, body.data)
        mujoco.mj_kinematics(body.model, body.data)
        for server in self.torque_servers.values():
            server.advance(PERIOD)
        self._ticks += 1
        self.script_ticks += self.started
        return tick

    def _run_boards(self) -> None:
        for part, joints in self.messages.boards.items():
            self.drives.set_up(joints, self.faults.setup_mode(part, self.elapsed))
        self.drives.supervise(PERIOD)

    def _settle(self) -> None:
        body = self.body
        body.positions[:] = self._motion.rest
        world.place(self.scenario, body)
        for _ in range(600 if self.scenario.mount == "pole" else 2000):
            self.drives.drive(self._motion.rest, np.zeros_like(body.velocities))
            mujoco.mj_step(body.model, body.data)
            body.data.qvel *= 0.985
        mujoco.mj_kinematics(body.model, body.data)

    def _apply_loads(self, now: float) -> list[_Felt]:
        self.body.data.xfrc_applied[:] = 0.0
        felt = []
        for load in (*self.scenario.loads, *self.extra_pushes.values()):
            share = min(
                1.0, (now - load.start) / RAMP_SECONDS, (load.end - now) / RAMP_SECONDS
            )
            if share <= 0:
                continue
            if isinstance(load, Push):
                frame = self.body.placement(load.frame)
                self.body.apply(
                    frame.link, frame.position, share * frame.rotation @ load.force
                )
            else:
                felt.append(self._press(load, now, share))
        return felt

    def _press(self, press: Press, now: float, share: float) -> _Felt:
        patch, tilt = self.skin[press.part], math.radians(press.tilt_degrees)
        along = float(np.interp(now, (press.start, press.end), press.along))
        point, normal = patch.shape.at(along, press.around)
        force = share * press.newtons
        self.body.apply(
            patch.shape.link,
            point,
            force * (math.sin(tilt) * patch.shape.axes[0] - math.cos(tilt) * normal),
        )
        normal_force = force * math.cos(tilt)
        return _Felt(
            patch,
            point,
            normal,
            normal_force,
            patch.pressure(along, press.around, normal_force),
        )

    def _table_contacts(self) -> list[_Felt]:
        """The forearms feel the table as skin events; the taxels do not reach round to
        their underside.
        """
        model, data, felt = self.body.model, self.body.data, []
        for index in range(data.ncon if self.scenario.table else 0):
            contact = data.contact[index]
            for side, letter in icub.SIDES.items():
                if model.geom(f"{letter}_forearm").id in contact.geom:
                    patch, force = self.skin[f"{side}_forearm"], np.zeros(6)
                    mujoco.mj_contactForce(model, data, index, force)
                    rotation, origin = self.body.pose(patch.shape.link)
                    point, down = (contact.pos - origin) @ rotation, -rotation[2]
                    felt.append(
                        _Felt(
                            patch,
                            point,
                            down,
                            float(force[0]),
                            patch.pressure(0.0, 0.0, float(force[0])),
                        )
                    )
        return felt

    def _observe(self, felt: list[_Felt]) -> Tick:
        body = self.body
        elapsed = self.elapsed
        stamp = self.epoch + elapsed
        script_time = self.script_time % self.scenario.seconds
        readings = self.sensors.read(elapsed)
        self.imu_flaws.apply(elapsed, readings)
        messages = self.messages.encode(readings, stamp)
        if self.skin and self._ticks % SKIN_EVERY == 0:
            messages |= (
                self._taxel_frames(felt, script_time, elapsed)
                if self.scenario.taxels
                else self._skin_events(felt)
            )
        torques = dict(
            zip(body.joint_names, body.joint_torques().tolist(), strict=True)
        )
        wrenches = {
            link: wrench.tolist() for link, wrench in body.external_wrenches().items()
        }
        ages = self.faults.apply(elapsed, messages)
        return Tick(messages, Truth(stamp, script_time, torques, wrenches), ages)

    def _skin_events(self, felt: list[_Felt]) -> dict[str, Items]:
        events = []
        for touch in felt:
            if touch.force >= MIN_FELT_FORCE:
                patch = touch.patch.patch
                point, normal = (
                    vector.tolist()
                    for vector in touch.patch.in_skin_frame(touch.point, touch.normal)
                )
                taxels = touch.patch.channels[
                    touch.pressure > 0.3 * touch.pressure.max()
                ].tolist()
                header = [self._ticks, patch.body_part, patch.link_number, patch.number]
                events.append(
                    [
                        header,
                        point,
                        [-x for x in normal],
                        [0.0] * 3,
                        point,
                        normal,
                        taxels,
                        2 * touch.force,
                    ]
                )
        return {self._skin_port: events}

    def _taxel_frames(
        self, felt: list[_Felt], now: float, elapsed: float
    ) -> dict[str, Items]:
        frames: dict[str, Items] = {}
        vacuum = 0.0
        if self.scenario.vacuum_pascals:
            progress = max(
                0.0, (now - STILL_SECONDS) / (self.scenario.seconds - STILL_SECONDS)
            )
            vacuum = self.scenario.vacuum_pascals * min(
                1.0, 1.1 * math.sin(math.pi * progress)
            )
            frames[VACUUM_PORT] = [vacuum]
        for patch in self.skin.values():
            pressure = sum(
                (touch.pressure for touch in felt if touch.patch is patch),
                np.array(vacuum),
            )
            frames[f"{self.messages.prefix}/skin/{patch.patch.port}"] = patch.raw_frame(
                pressure, -SKIN_DRIFT * elapsed
            )
        return frames
