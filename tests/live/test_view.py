"""The page, in a real browser, against a running simulator and node."""

import threading
from contextlib import contextmanager

from playwright.sync_api import expect

from tests.browser import free_port, launched, needs_browser, open_tab, opened, press
from tests.live.lab import PROGRAM, wait_until
from wbd_node.wire.bottle import fields

PATIENT = ("--set", "health.stale_after=5")


def sources(lab):
    return [fields(row)["source"][0] for row in lab.ask("contacts list")[1:-1]]


def choose(page, label, option):
    """Returns all the options of that dropdown."""
    page.get_by_label(label, exact=True).first.dispatch_event("click")
    wanted = page.get_by_role("option", name=option)
    expect(wanted).to_be_visible()
    offered = page.get_by_role("option").all_text_contents()
    wanted.dispatch_event("click")
    return offered


def hand_force(lab):
    subgraphs = map(fields, lab.ask("eog")[1:])
    arm = next(subgraph for subgraph in subgraphs if "r_hand" in subgraph["links"])
    return fields(arm["contacts"][0])["wrench"][1]


def places_of_controls(page):
    names = ("Pause", "Calibrate", "Add hypothesis", "Remove hypothesis")
    buttons = [page.get_by_role("button", name=name, exact=True) for name in names]
    return [button.bounding_box() for button in buttons]


@contextmanager
def in_slow_motion(lab):
    """The robot at a fifth of real time, which leaves the processor to the browser.

    It pauses while the event that this gives is clear.
    """
    lab.start_robot()
    stop = threading.Event()
    is_running = threading.Event()
    is_running.set()

    def run():
        while not stop.wait(0.05):
            if is_running.is_set():
                lab.simulator.publish(lab.simulator.tick())

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield is_running
    finally:
        stop.set()
        thread.join()


@needs_browser
def test_the_page_shows_the_node_commands_it_and_survives_its_restart(lab):
    port = free_port()
    viewer = lab.spawn(*PROGRAM, "view", "--port", port, log="view.log")
    wait_until(lambda: "the page is at" in (lab.folder / "view.log").read_text())
    address = f"http://127.0.0.1:{port}"
    with (
        in_slow_motion(lab) as is_running,
        launched() as browser,
        opened(browser, address) as page,
    ):

        def sees(text):
            expect(page.get_by_text(text).first).to_be_visible()

        sees("The node is away")
        open_tab(page, "Controls")
        places = places_of_controls(page)
        lab.start_node(*PATIENT, "--set", "offsets.timeout=2")
        sees("Node running")
        frame = page.get_by_role("textbox").first
        frame.fill("<u>nowhere")
        press(page, "Add hypothesis")
        sees("Add hypothesis refused: unknown frame '<u>nowhere'")
        frame.fill("l_forearm")
        assert places_of_controls(page) == places

        open_tab(page, "Parts")
        sees("right_arm: fed")
        open_tab(page, "Health")
        expect(page.get_by_role("row", name="l_arm_ft ok")).to_be_visible()
        open_tab(page, "Simulator")
        press(page, "Push")
        sees("Push: done")
        wait_until(lambda: abs(hand_force(lab) - 10) < 0.5)
        sees("Collision: r_hand")

        choose(page, "Link", "chest")
        press(page, "Push")
        sees("no F/T sensor lies between chest and the support on root_link")
        press(page, "Release")
        sees("Release: done")

        open_tab(page, "Controls")
        built_in = sources(lab)
        lab.ask("contacts add l_lower_leg force point 0 0 0.05")
        press(page, "Add hypothesis", times=2)
        sees("Add hypothesis: done")
        offered = choose(page, "Hypothesis", "on l_forearm")
        assert len(offered) == 3
        assert offered[2].endswith("force on l_lower_leg at (0, 0, 0.05) m")
        press(page, "Remove hypothesis", times=2)
        sees("removed wrench on l_forearm at (0, 0, 0) m")
        assert sources(lab) == [*built_in, "user"]
        press(page, "Use preset")
        sees("hypotheses dropped: force on l_lower_leg")

        is_running.clear()
        press(page, "Calibrate")
        sees("Calibrate: still running")
        is_running.set()
        sees("Calibrate: done")

        open_tab(page, "Parts")
        press(page, "Pause")
        sees("The picture is paused. Node running")
        lab.node.kill()
        sees("The picture is paused. The node is away")
        sees("right_arm: fed")
        press(page, "Resume")
        sees("right_arm: unknown")
        lab.start_node(*PATIENT)
        sees("Node running")
        sees("right_arm: fed")
        expect(page.get_by_text("This page is out of date")).to_be_hidden()
        viewer.terminate()
        sees("This page is out of date")
    assert viewer.wait(20) == 0
    assert "Traceback" not in (lab.folder / "view.log").read_text()
