"""The settings that follow from the model, and what the user should know about it."""

import os

from wbd_node.model.description import Description
from wbd_node.model.table import robot_table
from wbd_node.settings import Settings

GAZEBO_SUFFIX = "Sim"
ANTI_ALIAS_SHARE = 0.25  # of the sampling rate: half the Nyquist frequency


def with_body_defaults(settings: Settings, description: Description) -> Settings:
    """The settings with the body's port prefix, unless they name one themselves."""
    settings = _with_simulator_defaults(settings)
    prefix = description.body.prefix + settings.robot_suffix
    if "robot" in settings.model_fields_set or prefix == settings.robot:
        return settings
    return settings.model_copy(update={"robot": prefix})


def _with_simulator_defaults(settings: Settings) -> Settings:
    """Give a simulator's IMU the anti-alias filter that a real one has.

    It reads one step of the contact solver in ten, and so passes that solver's chatter
    on as spikes. This is not in the preset, which would undo an earlier file's filter.
    """
    if not settings.health.simulator or "imu_hz" in settings.filters.model_fields_set:
        return settings
    cutoff = ANTI_ALIAS_SHARE / settings.period
    filters = settings.filters.model_copy(update={"imu_hz": cutoff})
    return settings.model_copy(update={"filters": filters})


def options_for_prefix(prefix: str, settings: Settings) -> str:
    """What a user with these settings should change, to read the robot at a prefix."""
    advice = f"Try --robot {prefix}"
    kinds = [
        kind
        for kind, body in robot_table().bodies.items()
        if prefix == body.prefix + GAZEBO_SUFFIX
    ]
    if kinds:
        advice += ". If that is Gazebo, "
        if not settings.is_simulator:
            advice += "give --config gazebo instead, and "
        advice += f"name its {kinds[0]} model in YARP_ROBOT_NAME"
    return advice


def is_model_named(settings: Settings) -> bool:
    """Whether the user chose the model, so that it is no guess of ours."""
    by_environment = bool(os.environ.get("YARP_ROBOT_NAME"))
    return by_environment or "model" in settings.model_fields_set


def model_warnings(settings: Settings, description: Description) -> list[str]:
    """What was assumed about the robot, and what it cannot do."""
    warnings = list(description.choice.notes)
    if not is_model_named(settings):
        warnings.append(
            f"no model was named, so {settings.model} is assumed: set YARP_ROBOT_NAME, "
            "or give --model"
        )
    if description.row is not None and not description.row.ft:
        warnings.append(
            f"{description.choice.name} has no F/T sensors: its torques come from the "
            "model alone, no push is felt, and no controller is fed"
        )
    return warnings
