"""Simulated accuracy with ports that sample out of phase.

The simulator samples every port at once. So its noise-free readings are interpolated to
each port's own moment, and the sensors' noise is added after that.
"""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from wbd_node import Estimator, Sample, load_settings
from wbd_node.model.spatial import Array
from wbd_node.sim import sensors
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.robot import PERIOD, SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS, Flaws, Scenario

SETTLED = 3.0  # s after which the error counts
JITTER = 3e-4  # s, the standard deviation of a stamp's error
IMU_DELAY = 0.02  # s
FIXED = {"filters.derivative_hz": 3.5}

SWING = SCENARIOS["swing"]
SHAKE = dataclasses.replace(SWING, reach=0.02, hz=(1.5, 3.0))
MOTIONS = {
    "slow": dataclasses.replace(SWING, reach=0.1, hz=(0.06, 0.4)),
    "swing": SWING,
    "shake": SHAKE,
    "shake, flawed": dataclasses.replace(
        SHAKE, flaws=Flaws(mass_error=0.1, gain_error=0.04)
    ),
}


class Flight:
    """One run of the simulator, which can be sampled in many ways.

    Attributes:
        sources: The names of the ports' sources, in the order of a sample's stamps.
    """

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        estimator = Estimator()
        link = DirectLink(estimator)
        times = []
        readings = []
        torques = []
        for tick in SimulatedIcub(scenario, noisy=False, seed=seed).ticks():
            sample = link.sample(tick.messages, tick.truth.time)
            fields = sample.joint_positions, sample.gyroscope, sample.accelerometer
            times.append(tick.truth.time)
            readings.append(np.concatenate([*fields, np.ravel(sample.ft)]))
            torques.append([tick.truth.torques[j] for j in estimator.joint_names])
        self.sources = estimator.source_names
        self._channels = [source.channels for source in estimator.health.sources]
        self._seed = seed
        self._times = np.array(times)
        self._readings = np.array(readings)
        self._torques = np.array(torques)

    def random_phases(self) -> Array:
        """Per source, by how many seconds it samples before the last one does."""
        random = np.random.default_rng([self._seed, 4])
        phases = random.uniform(0.0, PERIOD, len(self.sources))
        return phases - phases.min()

    def samples(
        self, ages: Array, stamp_errors: Array, jitter: float = 0.0
    ) -> Iterator[Sample]:
        """What the node would be given.

        Args:
            ages: Per source, by how many seconds its values are older than the cycle.
            stamp_errors: Per source, its stamps minus its values' true times, s.
            jitter: The standard deviation of a further error in each stamp, s.
        """
        random = np.random.default_rng([self._seed, 5])
        readings = np.empty_like(self._readings)
        for channels, age in zip(self._channels, ages, strict=True):
            readings[:, channels] = _delayed(self._readings[:, channels], age / PERIOD)
        joints = self._torques.shape[1]
        for time, row in zip(self._times, readings, strict=True):
            counts = np.round(row[:joints] / sensors.ENCODER_STEP)
            gyroscope, accelerometer = row[joints : joints + 6].reshape(2, 3)
            errors = stamp_errors + random.normal(0.0, jitter, len(ages))
            yield Sample(
                time=time,
                joint_positions=sensors.ENCODER_STEP * counts,
                gyroscope=random.normal(gyroscope, sensors.GYROSCOPE_NOISE),
                accelerometer=random.normal(accelerometer, sensors.ACCELEROMETER_NOISE),
                ft=random.normal(row[joints + 6 :].reshape(-1, 6), sensors.FT_NOISE),
                stamps=(time - ages + errors).tolist(),
            )

    def error(
        self, samples: Iterator[Sample], changes: Mapping[str, object] | None = None
    ) -> float:
        """The torques' RMS error in Nm, with these changes to the default settings."""
        estimator = Estimator(load_settings(overrides=changes))
        torques = np.array([estimator.step(sample).torques for sample in samples])
        errors = (torques - self._torques)[round(SETTLED / PERIOD) :]
        return float(np.sqrt(np.mean(errors**2)))


def _delayed(rows: Array, steps: float) -> Array:
    """Evenly spaced rows, some steps later, by cubic interpolation."""
    nodes = np.floor(steps) + np.arange(-1, 3)
    weights = np.linalg.solve(np.vander(nodes).T, np.vander([steps], 4)[0])
    indices = np.arange(len(rows)) - nodes.astype(int)[:, None]
    return np.tensordot(weights, rows[np.clip(indices, 0, len(rows) - 1)], axes=1)


def errors(flight: Flight) -> dict[str, float]:
    """The torques' RMS error in Nm, for each way to sample and to filter."""
    none = np.zeros(len(flight.sources))
    phases = flight.random_phases()
    late = IMU_DELAY * np.equal(flight.sources, "imu")
    told = {"sensors.delays": {"imu": IMU_DELAY}}
    cases = {
        "in phase": (none, none, {}),
        "in phase, fixed filter": (none, none, FIXED),
        "out of phase": (phases, none, {}),
        "out of phase, stamped as if in phase": (phases, phases, {}),
        "late IMU": (phases + late, late, {}),
        "late IMU, declared": (phases + late, late, told),
    }
    return {
        name: flight.error(flight.samples(ages, stamp_errors, JITTER), changes)
        for name, (ages, stamp_errors, changes) in cases.items()
    }


def main() -> None:
    for name, scenario in MOTIONS.items():
        runs = [errors(Flight(scenario, seed)) for seed in range(2)]
        means = {case: np.mean([run[case] for run in runs]) for case in runs[0]}
        print(f"{name}:", "; ".join(f"{key} {nm:.3f}" for key, nm in means.items()))
