"""From what the user calls the model to a URDF file and a row of the table."""

import filecmp
import os
from dataclasses import dataclass
from pathlib import Path

import icub_models

from wbd_node.errors import InputError, unknown
from wbd_node.model.table import KnownRobot, robot_table
from wbd_node.model.yarp_paths import robot_file

ICUB3 = "iCubGenova09"  # the only one; it is retired, and so not in the table


@dataclass(frozen=True)
class ModelChoice:
    """A model that was found.

    Attributes:
        path: Its URDF.
        name: The robot's own name; for a file, that in `$YARP_ROBOT_NAME`, or empty.
        row: What the table knows of that robot.
        notes: What the user should be told about this choice.
    """

    path: Path
    name: str
    row: KnownRobot | None
    notes: tuple[str, ...] = ()


def choose_model(model: str) -> ModelChoice:
    """A file; else a model of icub-models; else the lab's own; else a stand-in."""
    robots = robot_table().robots
    path = Path(model).expanduser()
    if os.path.isfile(path):  # noqa: PTH113 (it does not raise on a name too long)
        name = os.environ.get("YARP_ROBOT_NAME", "")
        return ModelChoice(path, name, robots.get(name))

    packaged = sorted(icub_models.get_robot_names())
    if path.suffix or len(path.parts) > 1:
        named = ", ".join(packaged)
        raise InputError(f"there is no URDF file {path}. The named models are: {named}")
    row = robots.get(model)
    own_file = robot_file(model, "model.urdf")
    if model in packaged:
        path = Path(icub_models.get_model_file(model))
        return ModelChoice(path, model, row, _passed_over(own_file, path))
    if own_file is not None:
        return ModelChoice(own_file, model, row)
    if row is None and model != ICUB3:
        raise unknown("model", model, sorted({*packaged, *robots}))
    if row is None or row.model is None:
        raise InputError(
            f"{model} needs its own URDF: put it at robots/{model}/model.urdf on "
            "YARP's data path (YARP_DATA_DIRS), or give it with --model FILE"
        )
    note = f"{model} has no model of its own, so that of {row.model} stands in"
    return ModelChoice(Path(icub_models.get_model_file(row.model)), model, row, (note,))


def _passed_over(own_file: Path | None, used: Path) -> tuple[str, ...]:
    if own_file is None or filecmp.cmp(own_file, used, shallow=False):
        return ()
    return (
        f"your own {own_file} is not used, because that name means the model in "
        f"icub-models; to use yours, give --model {own_file}",
    )
