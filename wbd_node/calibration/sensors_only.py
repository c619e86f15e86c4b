"""`calibrate`: the whole-robot fit with the model held."""

from dataclasses import dataclass

import numpy as np

from wbd_node.calibration.whole_robot import assessment, export
from wbd_node.calibration.whole_robot.dataset import Take
from wbd_node.calibration.whole_robot.instruments import instrument_of
from wbd_node.calibration.whole_robot.parameters import SENSORS_ONLY, Parameters
from wbd_node.calibration.whole_robot.procedure import (
    MIN_IMPROVEMENT,
    FitOutcome,
    FitVerdict,
    OnStage,
    fit_takes,
)
from wbd_node.estimation.uncertainty.error_model import calibrated_sensors
from wbd_node.estimation.uncertainty.priors import Kind
from wbd_node.model.spatial import Array
from wbd_node.sensing.correction import SensorCalibration, read_calibration
from wbd_node.settings import Settings


@dataclass(frozen=True)
class SensorsResult:
    """The fit, the calibration to write by sensor, and a line on each sensor."""

    outcome: FitOutcome
    sensors: dict[str, SensorCalibration]
    remarks: list[str]


def calibrate_sensors(
    take: Take, settings: Settings, on_stage: OnStage
) -> SensorsResult:
    """Fit each F/T sensor's matrix, temperature term and offset.

    Raises:
        InputError: No sensor has a side that touches nothing.
    """
    robot = take.rig.robot
    between = np.flatnonzero(take.rig.sharing & take.usable.any(axis=0)).tolist()
    take = take.skipping(between, "has a contact on both sides, so its load is unknown")
    outcome = fit_takes([take], settings, on_stage, SENSORS_ONLY)
    take = outcome.takes[0]
    found = outcome.solution.parameters
    earlier = settings.calibration
    stored = read_calibration(earlier, robot) if earlier else {}
    sensors = {robot.sensor_names[index]: own for index, own in stored.items()}
    calibrated = calibrated_sensors(robot, settings)
    calibrated |= set(robot.sensor_names) - outcome.uncalibrated.keys()
    fitted = export.ft_calibration([take], found, earlier, calibrated)

    remarks = []
    for sensor, name in enumerate(robot.sensor_names):
        if not take.usable[:, instrument_of(sensor)].any():
            remarks.append(f"{name} {outcome.uncalibrated[name]}")
        elif _wins(outcome, sensor):
            sensors[name] = _with_offset(fitted[name], take, found, sensor)
            remarks.append(_on_kept_fit(name, sensors[name], outcome))
        elif name in sensors:
            remarks.append(f"{name}: {_LOSES}, so its earlier calibration stays")
        else:
            factory = SensorCalibration()
            sensors[name] = _with_offset(factory, take, outcome.baseline, sensor)
            remarks.append(f"{name}: {_LOSES}, so only its offset is written")
    return SensorsResult(outcome, sensors, remarks)


_LOSES = "the fit does not win on the held-out stretch"


def _wins(outcome: FitOutcome, sensor: int) -> bool:
    ratio = assessment.own_ratio(outcome.residuals, instrument_of(sensor))
    is_believed = outcome.verdict is not FitVerdict.SENSORS_UNEXPLAINED
    return is_believed and ratio < 1 - MIN_IMPROVEMENT


def _with_offset(
    calibration: SensorCalibration, take: Take, parameters: Parameters, sensor: int
) -> SensorCalibration:
    """With the offset that the sensor had for most of the recording."""
    epochs = take.epochs[take.usable[:, instrument_of(sensor)], sensor]
    in_reading: Array = parameters.get(Kind.OFFSET, 0)[np.bincount(epochs).argmax()]
    drift = parameters.get(Kind.THERMAL_DRIFT)[sensor]
    if drift.any():
        # The fit counts the warming from the mean temperature.
        usual = take.celsius[:, sensor].mean()
        in_reading = in_reading + drift * (calibration.reference_temperature - usual)
    gains = np.eye(6) + parameters.get(Kind.FT_MATRIX)[sensor]
    offset = np.linalg.solve(gains, in_reading).round(6)
    return calibration.model_copy(
        update={
            "offset": tuple(offset.tolist()),
            "calibrated": calibration.is_calibrated,
        }
    )


def _on_kept_fit(name: str, calibration: SensorCalibration, outcome: FitOutcome) -> str:
    gains = np.diag(calibration.matrix)[:3]
    thermal = ", with a temperature term" if calibration.temperature_gain else ""
    remark = (
        f"{name}: fit kept{thermal}; force gains {gains.min():.2f} to {gains.max():.2f}"
    )
    if not calibration.is_calibrated:
        remark += f". It does not count as calibrated: it {outcome.uncalibrated[name]}"
    return remark
