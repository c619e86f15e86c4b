"""A robot that plays a simulated scenario from prepared messages, on a schedule."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, partial

import numpy as np

from benchmarks.byte_ports import BytePort
from wbd_node.messages.outputs import TORQUE_CODES
from wbd_node.sim.boards import SimulatedBoard, metadata_reply
from wbd_node.sim.robot import PERIOD, SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS, STILL_SECONDS
from wbd_node.transport.bindings import yarp
from wbd_node.transport.bottles import fill
from wbd_node.transport.ports import Input, Output
from wbd_node.transport.versions import own_major_version
from wbd_node.wire.binary import decode, encode
from wbd_node.wire.inputs import simulated_skin_port

LAST_ANSWER = 0.02  # s in which a tick's torque has come, if it does
MARK = 1.2345678901234567e300  # stands for each float, to find it in a message's bytes


@cache
def simulated(generation, scenario):
    """The robot, and its messages for one pass. Only their envelopes have a time."""
    robot = SimulatedIcub(SCENARIOS[scenario], generation=generation)
    robot.sensors.offsets[:] = 0.0  # the node is told that there are none
    encode_readings = robot.messages.encode
    robot.messages.encode = lambda readings, stamp: encode_readings(readings, 0.0)
    return robot, [tick.messages for tick in robot.ticks()]


def prepared_ticks(generation, scenario, hz):
    """Per tick, each port's bytes. The motion and the skin keep their own pace."""
    ticks = simulated(generation, scenario)[1]
    steps = round(hz * PERIOD)
    prepared = [{} for _ in range(steps * len(ticks))]
    for name, messages in _encoded(generation, scenario).items():
        if "skin" in name:
            messages = {steps * index: data for index, data in messages.items()}
        else:
            floats = _float_bytes(ticks[0][name])
            messages = dict(enumerate(_interpolated(messages.values(), floats, steps)))
        for index, data in messages.items():
            prepared[index][name] = data
    return prepared


@cache
def _encoded(generation, scenario):
    """By port and by tick."""
    version = own_major_version()
    encoded = {}
    for index, tick in enumerate(simulated(generation, scenario)[1]):
        for name, message in tick.items():
            encoded.setdefault(name, {})[index] = encode(message, version)
    return encoded


def _float_bytes(message):
    """The indices of the bytes that hold floats."""

    def marked(item):
        if isinstance(item, list):
            return list(map(marked, item))
        return MARK if isinstance(item, float) else item

    data = encode(marked(message), own_major_version())
    mark = np.float64(MARK).tobytes()
    starts = [at for at in range(len(data)) if data.startswith(mark, at)]
    return np.add.outer(starts, range(8)).ravel()


def _interpolated(messages, floats, steps):
    """`steps` messages for each one, on the line to the next."""
    rows = np.array([np.frombuffer(data, np.uint8) for data in messages])
    values = np.ascontiguousarray(rows[:, floats]).view("<f8")
    change = np.roll(values, -1, axis=0) - values
    shares = np.arange(steps)[:, None] / steps
    between = values[:, None] + shares * change[:, None]
    rows = rows.repeat(steps, axis=0)
    rows[:, floats] = between.reshape(len(rows), -1).view(np.uint8)
    return [row.tobytes() for row in rows]


class RealSource(Output):
    """A real YARP port that is fed as a BytePort is."""

    @property
    def is_read(self):
        return bool(self.readers())

    def prepare(self, data):
        bottle = yarp.Bottle()
        fill(bottle, decode(data))
        return bottle

    def load(self, bottle, stamp):
        self.handle.prepare().copy(bottle)
        self._envelope.update(stamp)
        self.handle.setEnvelope(self._envelope)

    def write(self):
        self.handle.write()


class RealSink(Input):
    """A real YARP port that keeps `received` as a BytePort does, without the bytes."""

    def __init__(self, name):
        super().__init__(name)
        self.received = []
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def close(self):
        self.handle.interrupt()
        self._listener.join()
        super().close()

    def _listen(self):
        while self.handle.read(True) is not None:
            self.received.append((time.monotonic(), self.stamp() or 0.0, None))


class Player(ExitStack):
    """The robot's sensor ports, boards and torque servers.

    Args:
        generation: Which ports it has.
        scenario: What it plays, over and over.
        hz: Its ports' rate; a multiple of 100.
        real: Real YARP ports for the sensors and torque servers, and not BytePorts.
        name: Its ports' prefix, without the slash.
        holds_still: Until `act`, it plays only the scenario's still seconds, to and
            fro. That is for a scenario that does not end as it began.

    Attributes:
        phases: By port, s into the period at which it speaks. Random, unless changed.
        servers: By part, its torque server.
        stamps: When each tick was due, s on the monotonic clock.
        written_at: When each tick's last message was written.
    """

    def __init__(
        self,
        generation,
        scenario,
        hz=100,
        *,
        real=False,
        name="icub",
        holds_still=False,
    ):
        super().__init__()
        self.period = 1 / hz
        self.real = real
        self.stamps = []
        self.written_at = []
        self._name = name
        ticks = prepared_ticks(generation, scenario, hz)
        names = sorted(ticks[0], key=lambda port: "skin" not in port)
        self.sources = {port: self.source(self._own(port)) for port in names}
        self._ticks = [
            {port: self.sources[port].prepare(data) for port, data in tick.items()}
            for tick in ticks
        ]
        still = self._ticks[: round(STILL_SECONDS * hz / 2)]
        to_and_fro = [*still, *still[-2:0:-1]]
        self._coming = itertools.cycle(to_and_fro if holds_still else self._ticks)
        phases = np.random.default_rng(0).uniform(0, self.period, len(names))
        self.phases = dict(zip(names, phases.tolist(), strict=True))
        self.servers = {
            part: self.sink(f"/{name}/joint_vsens/{part}:i") for part in TORQUE_CODES
        }
        self._serve_rpc(simulated(generation, scenario)[0])

    @staticmethod
    def together(players, activity):
        """Call `activity` with each player, all at once, and return the results."""
        with ThreadPoolExecutor(len(players)) as pool:
            return list(pool.map(activity, players))

    def source(self, name):
        """Open an output of the robot's kind."""
        return self._keep(RealSource(name) if self.real else BytePort(name))

    def sink(self, name):
        """Open an input of the robot's kind."""
        return self._keep(RealSink(name) if self.real else BytePort(name))

    @property
    def heard(self):
        return all(port.is_read for port in self.sources.values())

    def play(self, seconds, between=None):
        """Play on. `between` is called after each tick, with the time it was due."""
        due = time.monotonic()
        for _ in range(round(seconds / self.period)):
            # After a stall it skips time, as a robot's periodic thread does.
            due = max(due + self.period, time.monotonic() - self.period)
            self._play_tick(due)
            if between is not None:
                between(due)

    def act(self, between=None):
        """Play the rest of the scenario, from the middle of its still seconds.

        Returns:
            The per cent of those ticks that the left arm got a torque for.
        """
        ticks = self._ticks[round(STILL_SECONDS / self.period / 2) :]
        first = len(self.stamps)
        self._coming = iter(ticks)
        self.play(len(ticks) * self.period, between)
        time.sleep(LAST_ANSWER)
        return self.answered(self.servers["left_arm"], first)

    def answered(self, sink, first):
        """The per cent of the ticks from `first` on for which a sink got a message."""
        # A message's stamp is that of one of its inputs, and so lies within their tick.
        stamps = [stamp + 1e-6 for _, stamp, _ in sink.received]
        answers, _ = np.histogram(stamps, self.stamps[first:])
        return 100 * np.mean(answers > 0)

    @contextmanager
    def in_background(self):
        """Play on from another thread, for as long as this context lasts."""
        stop = threading.Event()

        def play():
            while not stop.is_set():
                self.play(0.2)

        robot = threading.Thread(target=play)
        robot.start()
        try:
            yield
        finally:
            stop.set()
            robot.join()

    def _own(self, port):
        """The name that one of the iCub's ports has on this robot."""
        if port == simulated_skin_port("icub"):
            return simulated_skin_port(self._name)
        return port.replace("/icub/", f"/{self._name}/")

    def _play_tick(self, due):
        tick = next(self._coming)
        names = sorted(
            (name for name in self.sources if name in tick), key=self.phases.get
        )
        for name in names:
            self.sources[name].load(tick[name], due + self.phases[name])
        for name in names:
            sleep_until(due + self.phases[name])
            written_at = time.monotonic()
            self.sources[name].write()
        self.stamps.append(due)
        self.written_at.append(written_at)

    def _keep(self, port):
        self.callback(port.close)
        return port

    def _serve_rpc(self, robot):
        answers = {
            f"/icub/{part}/rpc:i": SimulatedBoard(robot, part).answer
            for part in robot.messages.boards
        }
        for name, sensors in robot.messages.ft_ports.items():
            if name.endswith("measures:o"):
                told = [robot.body.sensor_names[sensor] for sensor in sensors]
                answers[name.replace("measures", "rpc")] = partial(metadata_reply, told)
        for name, answer in answers.items():
            self._keep(BytePort(self._own(name), answer, own_major_version()))


def sleep_until(moment):
    left = moment - time.monotonic()
    if left > 0:
        time.sleep(left)
