"""A stock Firefox, by Mozilla's driver: Playwright drives only its own build."""

import os
import shutil
from contextlib import contextmanager

import pytest
from marionette_driver.marionette import Marionette

from tests.browser import free_port

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")

needs_firefox = pytest.mark.skipif(
    not FIREFOX and not os.environ.get("WBD_NO_SKIPS"),
    reason="Firefox is not installed",
)


@contextmanager
def firefox(folder):
    driver = Marionette(
        bin=FIREFOX,
        port=free_port(),
        headless=True,
        workspace=str(folder),
        gecko_log=str(folder / "log"),
    )
    # It lies in `folder`. Its own tidying up comes as Python exits, and fails there.
    driver.instance.profile.restore = False
    try:
        driver.start_session()
        driver.set_window_rect(width=1366, height=768)
        yield driver
    finally:
        driver.cleanup()
