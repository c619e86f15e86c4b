"""The RPC commands on the F/T sensors' offsets."""

import time
from collections.abc import Sequence

from wbd_node.calibration.online import OnlineIdentification
from wbd_node.errors import InputError, WbdError, unknown
from wbd_node.estimation.offset_job import JobState, OffsetJob
from wbd_node.estimation.stored_offsets import offsets_file
from wbd_node.model.icub import SENSOR_GROUPS
from wbd_node.node.commands.command import OnLoop, RpcCommand, plain
from wbd_node.node.status import job_items
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sensing.correction import write_calibration
from wbd_node.wire.arguments import Arguments
from wbd_node.wire.bottle import Items


class OffsetCommands:
    """`offsets`, and the steps of a calibration that the dialects use too."""

    def __init__(
        self,
        estimator: Estimator,
        on_loop: OnLoop,
        identification: OnlineIdentification,
    ) -> None:
        self._estimator = estimator
        self._on_loop = on_loop
        self._identification = identification

    def table(self) -> dict[str, RpcCommand]:
        """The commands by name, in the order of `help`."""
        offsets = self._estimator.offsets
        return {
            "offsets calibrate": RpcCommand(
                "[all|arms|legs|feet|<sensor>] [<support>...]",
                "find the F/T offsets; replies when done",
                self._calibrate,
                waits=True,
            ),
            "offsets show": RpcCommand(
                "",
                "the offsets in use, and the last calibration",
                plain(self._show_offsets),
            ),
            "offsets undo": RpcCommand(
                "", "return to the offsets before the last change", plain(offsets.undo)
            ),
            "offsets save": RpcCommand(
                "",
                "write them to the file named in the settings",
                plain(self._save),
                waits=True,
            ),
        }

    def select_sensors(self, selector: str) -> list[int]:
        """The indices of a group's sensors, or of one sensor."""
        robot = self._estimator.robot
        if selector in SENSOR_GROUPS:
            mark = SENSOR_GROUPS[selector]
            return [i for i, name in enumerate(robot.sensor_names) if mark in name]
        sensor = robot.find_sensor(selector)
        if sensor is None:
            raise unknown(
                "sensor or group", selector, [*SENSOR_GROUPS, *robot.sensor_names]
            )
        return [sensor]

    def start_calibration(
        self, selector: str, supports: Sequence[str] | None, samples: int | None = None
    ) -> OffsetJob:
        """Begin to find the selected sensors' offsets; see `await_calibration`."""
        sensors = self.select_sensors(selector)
        job: OffsetJob = self._on_loop(
            lambda: self._estimator.offsets.start(sensors, supports, samples)
        )
        return job

    def await_calibration(self, job: OffsetJob) -> None:
        """Raises if the calibration is refused."""
        settings = self._estimator.settings.offsets
        deadline = time.monotonic() + settings.timeout + 2 * settings.still_seconds + 1
        while self._on_loop(lambda: job.state) is JobState.WAITING:
            if time.monotonic() > deadline:
                raise WbdError(
                    "the robot's clock is slow or paused; the calibration goes "
                    "on: see `offsets show`"
                )
            time.sleep(0.05)
        if job.state is JobState.REFUSED:
            raise WbdError(f"refused, and the old offsets stay: {job.reason}")

    def _calibrate(self, arguments: Arguments) -> Items:
        selector = arguments.word("a sensor or group") if arguments else "all"
        supports = [arguments.word("a frame") for _ in range(len(arguments))]
        job = self.start_calibration(selector, supports or None)
        self.await_calibration(job)
        return job_items(job)

    def _show_offsets(self) -> Items:
        offsets = self._estimator.offsets
        rows = zip(
            self._estimator.sensor_names,
            offsets.correction.offsets.tolist(),
            offsets.correction.has_offset,
            strict=True,
        )
        return [
            ["offsets", *([name, *row] for name, row, has in rows if has)],
            ["calibration", *job_items(offsets.last_job)],
        ]

    def _save(self) -> Items:
        if self._identification.applied:
            raise InputError(
                "these offsets suit the identified model, which a restart loses: "
                "`identify revert` first"
            )
        path = offsets_file(self._estimator.settings)
        correction = self._estimator.offsets.correction
        sensors = self._on_loop(
            lambda: {
                name: correction.describe(i)
                for i, name in enumerate(self._estimator.sensor_names)
            }
        )
        if all(sensor.offset is None for sensor in sensors.values()):
            raise InputError("there are no offsets to save yet")
        write_calibration(path, sensors)
        return [["file", str(path)]]
