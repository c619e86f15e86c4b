"""A real browser at laptop size, and a recording whose names look like markup."""

import json
import os
import shutil
import socket
from contextlib import contextmanager
from xml.sax.saxutils import escape

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.generated_robot import write_generated_urdf

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--enable-unsafe-swiftshader",
]
PATIENCE = 90_000  # ms
# With no GPU, the 3D view's frames and triangles are dear. Its scene is still built.
CHEAP_FRAMES = """
requestAnimationFrame = f => setTimeout(() => f(performance.now()), 400);
cancelAnimationFrame = clearTimeout;
for (const what of ["Arrays", "Elements", "ArraysInstanced", "ElementsInstanced"]) {
  WebGL2RenderingContext.prototype[`draw${what}`] = () => {};
}
"""
MARKUP = "</script><img/src=x/onerror=alert(1)><u>$title"

needs_browser = pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("WBD_NO_SKIPS"),
    reason="Chromium is not installed",
)


@contextmanager
def launched():
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@contextmanager
def opened(browser, address):
    """The page must raise no error, open no dialog, and ask for nothing else."""
    page = browser.new_page(viewport={"width": 1366, "height": 700})
    requests = []
    surprises = []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: surprises.append(error))
    page.on("dialog", lambda dialog: surprises.append(dialog.dismiss()))
    page.set_default_timeout(PATIENCE)
    if address.startswith("http"):
        page.add_init_script(CHEAP_FRAMES)
        page.goto(f"{address}/?fixedDpr=0.1")
    else:
        page.goto(address)
    yield page
    assert page.locator("u, img[src^=x]").count() == 0
    page.close()
    assert surprises == []
    own = (address.partition("#")[0], "blob:", "data:")
    assert [url for url in requests if not url.startswith(own)] == []


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def press(page, label, times=1):
    """A real click would wait for two of the 3D view's rare frames."""
    script = "(button, times) => { while (times--) button.click(); }"
    page.get_by_role("button", name=label, exact=True).evaluate(script, times)


def open_tab(page, name):
    page.get_by_role("tab", name=name).press("Enter")


def write_recording_with_markup(folder):
    """Three seconds of a still robot whose joints, links and sensor begin with
    `MARKUP`. The sensor is silent from 2.0 to 2.5 s. Returns the command's arguments.
    """
    urdf = write_generated_urdf(folder / "bot.urdf")
    urdf.write_text(urdf.read_text().replace("limb1", escape(MARKUP)))
    recording = folder / "<u>run"
    logs = {
        "/bot/arm/state:o": "10.0 20.0 30.0",
        "/wrist": "1.{0} 2.{0} 3.{0} 0.1{0} 0.2{0} 0.3{0}",
        "/gyro": "0 0 0 0.{0} 9.81{0} 0.{0} 0.{0} 0.{0} 0.{0} 0 0 0",
    }
    for index, (port, text) in enumerate(logs.items()):
        cycles = [k for k in range(300) if port != "/wrist" or not 200 <= k < 250]
        rows = [f"{k} {1 + k / 100} {text.format(f'00{k % 7}')}\n" for k in cycles]
        (recording / str(index)).mkdir(parents=True)
        (recording / f"{index}/info.log").write_text(f"[1.0] {port} [connected]\n")
        (recording / f"{index}/data.log").write_text("".join(rows))
    settings = {
        "model": str(urdf),
        "robot": "bot",
        "imu_frame": "trunk",
        "parts": {"arm": [f"{MARKUP}_joint{index}" for index in range(3)]},
        "ports": {"imu": "/gyro", "ft": {f"{MARKUP}_ft": "/wrist"}},
        "safety": {"max_tilt": 3.0},
    }
    (folder / "bot.yaml").write_text(json.dumps(settings))
    return [recording, "--config", folder / "bot.yaml"]
