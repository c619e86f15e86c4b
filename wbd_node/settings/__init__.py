"""Typed settings, their presets and their files."""

from wbd_node.settings.loading import load_settings, with_changes
from wbd_node.settings.schema import Hypothesis, Settings

__all__ = ["Hypothesis", "Settings", "load_settings", "with_changes"]
