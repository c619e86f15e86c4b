"""The page, in a real browser, against a running simulator and node."""

import os
import shutil
import socket

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.live.lab import PROGRAM, wait_until
from wbd_node.wire.bottle import fields

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = [
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]

FEW_FRAMES = (
    "requestAnimationFrame = f => setTimeout(() => f(performance.now()), 700); "
    "cancelAnimationFrame = clearTimeout"
)


@pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("WBD_NO_SKIPS"),
    reason="Chromium is not installed",
)
def test_the_page_shows_the_node_commands_it_and_survives_its_restart(lab):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    lab.spawn(*PROGRAM, "sim", "--scenario", "still", "--clock")
    viewer = lab.spawn(*PROGRAM, "view", "--port", port, log="view.log")
    wait_until(lambda: "the page is at" in (lab.folder / "view.log").read_text())
    expect.set_options(timeout=90_000)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(
            executable_path=CHROMIUM, args=[*QUIET, "--enable-unsafe-swiftshader"]
        ).new_page()
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.set_default_timeout(90_000)
        page.add_init_script(FEW_FRAMES)
        # with no GPU, pixels are dear
        page.goto(f"http://127.0.0.1:{port}/?fixedDpr=0.1")

        def press(label, role="button"):
            page.get_by_role(role, name=label, exact=True).dispatch_event("click")

        def open_tab(name):
            page.get_by_role("tab", name=name).press("Enter")

        expect(page.get_by_text("The node is away")).to_be_visible()
        lab.start_node("--set", "health.stale_after=5")
        expect(page.get_by_text("Node running")).to_be_visible()
        open_tab("Health")
        expect(page.get_by_role("row", name="l_arm_ft ok")).to_be_visible()
        open_tab("Simulator")
        press("Push")
        expect(page.get_by_text("Push: done")).to_be_visible()

        def hand_force():
            arm = next(
                fields(row)
                for row in lab.ask("eog")[1:]
                if "r_hand" in fields(row)["links"]
            )
            return fields(arm["contacts"][0])["wrench"][1]

        wait_until(lambda: abs(hand_force() - 10) < 0.5)
        open_tab("Controls")
        press("Undo calibration")
        expect(
            page.get_by_text("Undo calibration refused: there are no earlier offsets")
        ).to_be_visible()
        press("Add hypothesis")
        expect(page.get_by_text("Add hypothesis: done")).to_be_visible()
        assert (
            sum(
                fields(row)["source"] == ["user"]
                for row in lab.ask("contacts list")[1:-1]
            )
            == 1
        )
        lab.node.kill()
        expect(page.get_by_text("The node is away")).to_be_visible()
        lab.start_node("--set", "health.stale_after=5")
        expect(page.get_by_text("Node running")).to_be_visible()
    assert not errors and all(
        url.startswith(("http://127.0.0.1", "blob:", "data:")) for url in requests
    )
    viewer.terminate()
    assert (
        viewer.wait(20) == 0
        and "Traceback" not in (lab.folder / "view.log").read_text()
    )
