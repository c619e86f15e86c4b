"""The channels in a MATLAB 7.3 file that robometry has written.

Such a file is HDF5. It holds one struct, whose name varies. Each channel is a struct
within it, with `data` and `timestamps`.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from wbd_node.errors import InputError

BLOCK = 1000  # samples that are read at once
JOINTS = "joints_state/positions"
FT = "FTs"
TEMPERATURES = "temperatures"
ACCELEROMETERS = "accelerometers"
GYROSCOPES = "gyros"
_WIDTHS = {FT: 6, TEMPERATURES: 1, ACCELEROMETERS: 3, GYROSCOPES: 3}
_MATLAB_7_3 = b"MATLAB 7.3"
_OLDER_MATLAB = b"MATLAB 5.0"

Reading = tuple[float, list[float]]  # a time in s, and the values then


@dataclass(frozen=True)
class LoggedChannel:
    """One that has samples.

    Attributes:
        file: Where it is.
        key: Its place in that file, such as `robot_logger_device/FTs/l_arm_ft`.
        count, width: Its samples, and the values in each.
        first, last: The times of its ends, s.
        step: The usual time between two samples, s.
    """

    file: Path
    key: str
    count: int
    width: int
    first: float
    last: float
    step: float

    def readings(self) -> Iterator[Reading]:
        """All that have a time. Only one block of them is in memory at once."""
        with _opened(self.file) as file:
            data, times = file[self.key]["data"], file[self.key]["timestamps"]
            for start in range(0, self.count, BLOCK):
                end = min(start + BLOCK, self.count)
                block = data[start:end].reshape(end - start, self.width)
                for time, values in zip(_times(times, start, end), block, strict=True):
                    if math.isfinite(time):
                        yield time, values.tolist()


@dataclass(frozen=True)
class MatLog:
    """What is of use in one file.

    Attributes:
        robot: Its `yarp_robot_name`, which may be empty.
        joint_names: Of the columns of `joints`, whose angles are in rad.
        sensors: By group, such as `FTs`, and then by the sensor's name in the log.
    """

    file: Path
    robot: str
    joints: LoggedChannel
    joint_names: list[str]
    sensors: dict[str, dict[str, LoggedChannel]]


def read_contents(path: Path) -> MatLog:
    """Find a file's channels, without reading their samples.

    Raises:
        InputError: It is empty, damaged, or not a robot's log. The message says which.
    """
    with _opened(path) as file:
        root = _root_of(file, path)
        joints = _channel(path, root.get(JOINTS))
        if joints is None:
            raise InputError(
                f"{path} is an empty log: {JOINTS} has no samples. The logger ran, but "
                "heard nothing from the robot"
            )
        names = _joint_names(path, root, joints.width)
        sensors = {group: _sensors(path, root, group) for group in _WIDTHS}
        return MatLog(path, _text(root.get("yarp_robot_name")), joints, names, sensors)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        # A lock would fail on a share that is mounted read-only.
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise  # it names its cause already
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(_why_unreadable(path, error)) from None


def _why_unreadable(path: Path, error: Exception) -> str:
    try:
        with path.open("rb") as file:
            start = file.read(len(_MATLAB_7_3))
    except OSError as failure:
        return f"cannot read {path}: {failure.strerror}"
    if not start:
        return f"{path} is empty: it has no bytes at all"
    if start == _OLDER_MATLAB:
        return (
            f"{path} is a MATLAB file of version 7 or older, and robometry's logs are "
            "of version 7.3. To save a log again in MATLAB, use save(..., '-v7.3')"
        )
    if not _MATLAB_7_3.startswith(start) and not h5py.is_hdf5(path):
        return f"{path} is no MATLAB file"
    if "truncated" in str(error) or not h5py.is_hdf5(path):
        return (
            f"{path} is cut short: the logger was stopped while it saved, or the copy "
            "is not whole"
        )
    return f"{path} is damaged: {error}"


def _root_of(file: Any, path: Path) -> Any:
    """The robot's struct. `save -struct` puts its fields at the top instead."""
    names = [name for name in file if not name.startswith("#")]
    for group in (file, *(file[name] for name in names)):
        if isinstance(group, h5py.Group) and JOINTS in group:
            return group
    raise InputError(
        f"{path} is no log of a robot logger: nothing in it has {JOINTS}. It holds: "
        f"{', '.join(names) or 'nothing'}"
    )


def _channel(path: Path, group: Any) -> LoggedChannel | None:
    """None if it has no samples."""
    if not isinstance(group, h5py.Group) or not {"data", "timestamps"} <= set(group):
        return None
    data, times = group["data"], group["timestamps"]
    if "MATLAB_empty" in data.attrs or not data.size:
        return None
    count = times.size
    if data.size % count or (count > 1 and data.shape[0] != count):
        raise InputError(
            f"{path}: {group.name} has {count} timestamps for {data.shape[0]} samples"
        )
    early, late = (
        list(filter(math.isfinite, _times(times, start, start + BLOCK)))
        for start in (0, max(count - BLOCK, 0))
    )
    if not early or not late:
        raise InputError(f"{path}: the timestamps of {group.name} are not numbers")
    step = float(np.median(np.diff(early))) if len(early) > 1 else 0.0
    width = data.size // count
    return LoggedChannel(path, group.name, count, width, early[0], late[-1], step)


def _times(dataset: Any, start: int, end: int) -> list[float]:
    """Some of a column or a row of times."""
    is_row = dataset.ndim == 2 and dataset.shape[0] == 1
    part = dataset[:, start:end] if is_row else dataset[start:end]
    return list(np.asarray(part, dtype=float).ravel().tolist())


def _sensors(path: Path, root: Any, group: str) -> dict[str, LoggedChannel]:
    found = {}
    members = root[group].items() if isinstance(root.get(group), h5py.Group) else ()
    for name, member in members:
        channel = _channel(path, member)
        if channel is None:
            continue
        if channel.width != _WIDTHS[group]:
            raise InputError(
                f"{path}: {group}/{name} has {channel.width} values in a sample, and "
                f"not {_WIDTHS[group]}"
            )
        found[name] = channel
    return found


def _joint_names(path: Path, root: Any, width: int) -> list[str]:
    """Older loggers call a channel's elements `element_0` and so on."""
    for cells in (root[JOINTS].get("elements_names"), root.get("description_list")):
        if isinstance(cells, h5py.Dataset) and h5py.check_ref_dtype(cells.dtype):
            names = [_text(root.file[cell]) for cell in np.ravel(cells[()])]
            if len(names) == width and not names[0].startswith("element_"):
                return names
    raise InputError(
        f"{path} does not name the {width} joints of {JOINTS}, in elements_names or in "
        "description_list"
    )


def _text(dataset: Any) -> str:
    """A MATLAB character vector; empty if it is anything else."""
    if not isinstance(dataset, h5py.Dataset) or "MATLAB_empty" in dataset.attrs:
        return ""
    if dataset.dtype.kind != "u":
        return ""
    return "".join(map(chr, np.ravel(dataset[()]).tolist()))
