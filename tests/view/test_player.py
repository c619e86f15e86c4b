"""`wbd-node view RECORDING`, in a real browser."""

import csv
import re
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest
from playwright.sync_api import expect

from tests.browser import (
    MARKUP,
    free_port,
    launched,
    needs_browser,
    open_tab,
    opened,
    press,
    write_recording_with_markup,
)
from tests.simulation import write_recording
from wbd_node.sim.scenarios import Press

CHARTS = "Object.values(__viserTestpoints.uplots).map(plot => plot.chart)"


@contextmanager
def served(arguments):
    port = free_port()
    command = [sys.executable, "-m", "wbd_node", "view", *arguments, "--port", port]
    with subprocess.Popen(
        list(map(str, command)), stderr=subprocess.PIPE, text=True
    ) as viewer:
        try:
            assert any("the page is at" in line for line in viewer.stderr)
            yield f"http://127.0.0.1:{port}"
        finally:
            viewer.terminate()
        assert "Traceback" not in viewer.stderr.read()
        assert viewer.wait() == 0


def time_field(page):
    return page.get_by_role("textbox").first


def seek(page, seconds):
    """A page that is still being built drops what is typed, so type until it shows."""
    banner = page.get_by_text(f"Recording at {seconds:.2f} s")
    for _ in range(12):
        time_field(page).fill("")
        time_field(page).fill(str(seconds))
        with suppress(AssertionError):
            expect(banner).to_be_visible(timeout=5000)
            return
    expect(banner).to_be_visible()


def row_at(path, cycle):
    with path.open() as file:
        return list(csv.DictReader(file))[cycle]


def places_of_controls(page):
    script = "all => all.map(control => control.getBoundingClientRect().toJSON())"
    return page.locator("button, [role=tab], input").evaluate_all(script)


@needs_browser
def test_a_recording_plays_with_replay_s_numbers_and_nothing_moves(cli, tmp_path):
    arguments = write_recording_with_markup(tmp_path)
    cli("replay", *arguments, "--out", tmp_path / "out")
    joint = f"{MARKUP}_joint2"
    torque = float(row_at(tmp_path / "out/torques.csv", 180)[joint])
    deviation = float(row_at(tmp_path / "out/torque_sd.csv", 180)[joint])
    ft = row_at(tmp_path / "out/ft.csv", 180)
    with served(arguments) as url, launched() as browser, opened(browser, url) as page:
        expect(page.get_by_text("Recording at 2.99 s")).to_be_visible()
        expect(page.get_by_role("button", name="Play")).to_be_visible()

        seek(page, 1.8)
        expect(page.get_by_text("arm: fed")).to_be_visible()
        numbers = f"{joint} {torque:.2f} ± {2 * deviation:.2f}"
        expect(page.get_by_role("row", name=numbers).first).to_be_visible()
        # The start-up has no torques: it is a gap, and does not spoil the axis.
        page.wait_for_function(f"{CHARTS}.some(c => c.data[0].length === 181)")
        chart = f"{CHARTS}.find(c => c.bands.length === 2)"
        line = page.evaluate(f"Array.from({chart}.data[5])")
        assert line[0] is None
        assert line[-1] is not None
        assert page.evaluate(f"{chart}.scales.y.max") >= 1
        places = places_of_controls(page)

        seek(page, 2.4)
        expect(page.get_by_text("arm: not fed")).to_be_visible()
        expect(page.get_by_text("_ft out of use")).to_be_visible()
        expect(page.get_by_text("Remedy:").first).to_be_visible()
        expect(page.get_by_role("status").first).to_contain_text(MARKUP)
        assert places_of_controls(page) == places

        seek(page, 1.79)
        press(page, "next")
        expect(page.get_by_text("Recording at 1.80 s")).to_be_visible()
        open_tab(page, "F/T sensors")
        pair = [float(ft[f"{MARKUP}_ft_fy{what}"]) for what in ("", "_predicted")]
        numbers = f"y {pair[0]:.2f} {pair[1]:.2f}"
        expect(page.get_by_role("row", name=numbers)).to_be_visible()
        for tab, text in (("Contacts", "_link2"), ("Health", "_ft")):
            open_tab(page, tab)
            expect(page.get_by_role("cell", name=MARKUP + text)).to_be_visible()


@needs_browser
def test_a_time_that_is_chosen_while_it_plays_is_the_one_time_on_screen(tmp_path):
    touch = Press("left_forearm", 2.0, 2.5, 10.0)
    recording = write_recording(tmp_path, "still", 8, loads=(touch,))
    with (
        served([recording]) as url,
        launched() as browser,
        opened(browser, url) as page,
    ):
        banner, collisions = (page.get_by_role("status").nth(n) for n in range(2))
        slider = page.get_by_role("slider")

        def play_from_the_start():
            seek(page, 0)
            press(page, "Play")
            expect(time_field(page)).to_have_value("")

        play_from_the_start()
        time_field(page).press_sequentially("2,53", delay=100)
        expect(banner).to_contain_text("Recording at 2.53 s")
        # The skin has let go, and the collision has not ended yet.
        expect(collisions).to_contain_text("Collision: l_forearm, up to 1")

        play_from_the_start()
        track = page.locator(".mantine-Slider-trackContainer").bounding_box()
        page.mouse.click(
            track["x"] + track["width"] / 8, track["y"] + track["height"] / 2
        )
        expect(banner).to_contain_text(re.compile(r"at (0\.9|1\.0)"))
        expect(page.get_by_role("button", name="Play")).to_be_visible()
        shown = re.escape(re.search(r"\d\.\d\d", banner.text_content())[0].rstrip("0."))
        expect(slider).to_have_attribute("aria-valuenow", re.compile(f"^{shown}"))
        expect(page.locator(".mantine-NumberInput-root")).to_be_hidden()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nothing"], "no recording folder"),
        (["--start", 3], "need a RECORDING"),
        (["--support", "l_sole"], "need a RECORDING"),
    ],
)
def test_usual_mistakes(cli, arguments, message):
    assert message in cli("view", *arguments, "--port", free_port(), status=2)


def test_a_port_that_is_taken_is_told_before_the_recording_is_read(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "another --port" in cli("view", "nothing", "--port", port, status=1)
