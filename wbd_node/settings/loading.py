"""Settings from presets, files and overrides, later ones winning key by key."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wbd_node.errors import InputError, unknown
from wbd_node.files import read_yaml
from wbd_node.settings.misreadings import misreadings
from wbd_node.settings.schema import Settings
from wbd_node.settings.validation import validate

_PATH_KEYS = (
    ("calibration",),
    ("fit",),
    ("offsets", "file"),
    ("safety", "stops_folder"),
    ("skin", "positions"),
    ("skin", "calibration"),
)
_PACKAGE = Path(__file__).parents[1]


def preset_files() -> dict[str, Path]:
    """The presets' files, by name."""
    # A wheel carries config/ inside the package; a checkout has it beside the package.
    folder = _PACKAGE / "presets"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "config"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_settings(
    *sources: str | Path, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """Merge presets (by name) and YAML files in order, then apply overrides such as
    `{"filters.ft_hz": 30}`.
    """
    content: dict[str, Any] = {}
    for source in sources:
        path = _locate(source)
        layer = read_yaml(path)
        # A heading whose keys are all commented out reads as null.
        layer = {
            key: value
            for key, value in layer.items()
            if value is not None or not _is_section(key)
        }
        validate(Settings, layer, str(path))
        anchor_paths(layer, path.absolute().parent)
        content = _merged(content, layer)
    return _apply(content, overrides or {})


def with_changes(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """A copy of `settings` with some dotted keys changed."""
    changed = _apply(settings.model_dump(exclude_unset=True), changes)
    kept = [pair for pair in settings._misreadings if pair[0] not in changes]
    changed._misreadings = tuple(dict.fromkeys([*kept, *changed._misreadings]))
    if "model" in changed.model_fields_set or changed.model == settings.model:
        return changed
    # The default follows the environment, which may have changed since.
    return changed.model_copy(update={"model": settings.model})


def _apply(content: dict[str, Any], changes: Mapping[str, Any]) -> Settings:
    for key, value in changes.items():
        for step in reversed(key.split(".")):
            value = {step: value}
        content = _merged(content, value)
    settings = validate(Settings, content, "settings")
    settings._misreadings = tuple(misreadings(content))
    return settings


def misread_values(settings: Settings) -> list[str]:
    """A sentence on each value that was probably not read as it was meant."""
    return [sentence for _, sentence in settings._misreadings]


def _is_section(key: str) -> bool:
    return key in Settings.model_fields and hasattr(
        Settings.model_fields[key].default, "model_dump"
    )


def _locate(source: str | Path) -> Path:
    path = Path(source).expanduser()
    presets = preset_files()
    if path.is_file():
        if path.suffix == ".xml":
            raise InputError(
                f"{path} is XML; convert it first: wbd-node import-config {path} "
                "--out settings.yaml"
            )
        return path
    if str(source) in presets:
        return presets[str(source)]
    if path.suffix or len(path.parts) > 1:
        raise InputError(
            f"there is no settings file {path}. The presets are: {', '.join(presets)}"
        )
    raise unknown("preset", source, presets)


def anchor_paths(layer: dict[str, Any], folder: Path) -> None:
    """Paths in a file count from that file, so that it works from any directory."""
    for *sections, key in _PATH_KEYS:
        section = layer.get(sections[0], {}) if sections else layer
        if section.get(key):
            section[key] = str(folder / Path(section[key]).expanduser())
    model = layer.get("model", "")
    if "/" in model or "." in model:
        layer["model"] = str(folder / Path(model).expanduser())


def _merged(base: dict[str, Any], layer: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in layer.items():
        both_sections = isinstance(value, Mapping) and isinstance(result.get(key), dict)
        result[key] = _merged(result[key], value) if both_sections else value
    return result
