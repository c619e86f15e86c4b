"""The report, in a real browser."""

import copy
import csv
import io
import math
from types import SimpleNamespace

import numpy as np
import pytest
from marionette_driver import By, Wait
from marionette_driver.keys import Keys
from playwright.sync_api import expect

from tests.browser import (
    MARKUP,
    PATIENCE,
    launched,
    needs_browser,
    opened,
    write_recording_with_markup,
)
from tests.firefox import firefox, needs_firefox
from tests.simulation import EPOCH, Run, ticks
from wbd_node.messages.snapshot import Snapshot
from wbd_node.recording.block import BLOCK_CYCLES, Block
from wbd_node.recording.history import History
from wbd_node.recording.page import ReportPage
from wbd_node.recording.report import write_report
from wbd_node.recording.results import result_files
from wbd_node.recording.stance_log import StanceLog

CYCLES = 60_000
SPIKE = 41_234  # the one cycle in which the elbow has 9.876 Nm, and the head is hit
PUSH = range(20_000, 20_150)
UNMEASURED = range(55_000, 55_100)


@pytest.fixture(scope="module")
def browser():
    with launched() as browser:
        yield browser


def ten_minutes(robot, still):
    """A still robot with a spike, a located push, and a gap in the elbow's torque."""
    history = History(robot)
    elbow = robot.joint_index("l_elbow")
    snapshots = []
    for cycle in range(CYCLES):
        now = copy.copy(still)
        now.time = EPOCH + cycle / 100
        now.torques = list(still.torques)
        now.torques[elbow] = math.nan if 30_000 <= cycle < 30_200 else cycle % 50 / 100
        if cycle in UNMEASURED:
            now.quality = [1] * len(still.quality)
            now.contacts = [("l_hand", [0, 0, 0], [0.0] * 6, "wrench", "skin")]
            now.contact_sd = [([1, 1, 1], 0.0, False)]
        if cycle == SPIKE:
            now.torques[elbow] = 9.876
            now.contacts = [("head", [0, 0, 0], [30, 0, 0, 0, 0, 0], "force", "skin")]
            now.contact_sd = [([1, 1, 1], 0.0, False)]
        if cycle in PUSH:
            point = [0.01, 0.02, 0.03]
            now.contacts = [
                ("r_forearm", point, [0, 3, 4, 0, 0, 0], "force", "located")
            ]
            now.contact_sd = [([9, 0.5, 0.5], 0.01, True)]
        snapshots.append(now)
    for first in range(0, CYCLES, BLOCK_CYCLES):
        history.add(Block.of_snapshots(snapshots[first : first + BLOCK_CYCLES]))
    return history


@pytest.fixture(scope="module")
def long_report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    run = Run().feed(ticks("still", 3))
    robot = run.estimator.robot
    still = Snapshot.of(run.estimates[-1], EPOCH + CYCLES / 100, run.feedbacks[-1])
    still.torque_sd = [0.125] * len(robot.joint_names)
    with result_files(folder, robot) as results:
        results.add(Block.of_snapshots([still, still]))
    summary = results.summary(EPOCH, [], [])
    span = {"start": 300.0, "end": 302.0}
    summary["faults"] = [{"source": "l_arm_ft", "kind": "frozen", **span}]
    hit = {"link": "r_forearm", "source": "assumed", "point": [], "force": [0, 3, 4]}
    summary["collisions"] = [
        {"start": 200.0, "end": 201.5, **hit},
        {"start": 500.0, "end": 500.5, **hit, "link": "l_hand", "force": [0, 0, 40]},
    ]
    cause = {"reason": "l_arm_ft has failed", "remedy": "check its cables"}
    silence = {**span, **cause, "lasts": False}
    summary["outages"] = [{"source": "l_arm_ft", "stand_in": "the model", **silence}]
    summary["start"] = 0.0
    summary["feedback"]["left_arm"]["silences"] = [silence]
    whole = SimpleNamespace(
        robot=robot,
        history=ten_minutes(robot, still),
        cycles=CYCLES,
        stance=StanceLog(io.StringIO(), ["root_link"]),
    )
    write_report(folder / "report.html", "Ten minutes", whole, summary)
    return (folder / "report.html").as_uri()


def settled(page):
    page.wait_for_selector("#figure[aria-busy=false]")


def shown_range(page):
    settled(page)
    return page.evaluate("figure.layout.xaxis.range")


def drawn(page, name):
    """The values of each trace of that name, as the library has them."""
    settled(page)
    script = "name => figure.data.filter(t => t.name === name).map(t => t.y)"
    return [np.array(values, dtype=float) for values in page.evaluate(script, name)]


def pixel_of(page, time):
    first, last = shown_range(page)
    page.locator("#explorer").scroll_into_view_if_needed()
    box = page.locator(".nsewdrag[data-subplot=xy2]").bounding_box()
    share = (time - first) / (last - first)
    return box["x"] + share * box["width"], box["y"] + box["height"] / 2


def value_of(page, panel, name):
    return page.locator(f"#{panel} .values div", has_text=name).locator("output")


@needs_browser
def test_one_cycle_of_ten_minutes_can_be_found_and_read(browser, long_report):
    with opened(browser, long_report) as page:
        assert shown_range(page) == pytest.approx([0, 599.99])
        elbow = drawn(page, "torques")[3]
        assert len(elbow) < 2000
        assert np.nanmax(elbow) == pytest.approx(9.876)
        assert np.isnan(elbow).any()
        # A lone value needs two points to be seen.
        assert np.isclose(drawn(page, "contacts")[0], 30).sum() == 2

        page.mouse.move(*pixel_of(page, 400))
        page.mouse.down()
        page.mouse.move(*pixel_of(page, 430), steps=3)
        page.mouse.up()
        expect(page.get_by_label("From")).not_to_have_value("0")
        assert shown_range(page) == pytest.approx([400, 430], abs=2)

        for label, value in (("From", "412"), ("to", "413")):
            page.get_by_label(label, exact=True).fill(value)
            page.keyboard.press("Enter")
        page.mouse.move(*pixel_of(page, SPIKE / 100))
        expect(page.locator("#cursor-time")).to_have_text("412.340 s")
        expect(value_of(page, "torques", "l_elbow")).to_have_text("9.876 ± 0.250")
        assert np.nanmax(drawn(page, "band")[3]) == pytest.approx(9.876 + 0.25)
        assert {len(line) for line in drawn(page, "forces")} == {102}
        assert page.url.endswith("#412-413")

        page.mouse.dblclick(*pixel_of(page, 412.5))
        expect(page.get_by_label("From")).to_have_value("0")


@needs_firefox
def test_that_cycle_can_be_found_and_read_in_firefox_too(long_report, tmp_path):
    with firefox(tmp_path) as driver:

        def value(script):
            return driver.execute_script(f"return {script}", sandbox=None)

        def find(selector):
            return driver.find_element(By.CSS_SELECTOR, selector)

        def shown_after(condition):
            settled = f"figure.ariaBusy === 'false' && {condition}"
            Wait(driver, PATIENCE / 1000).until(lambda _: value(settled))
            return value("figure.layout.xaxis.range")

        def point_at(time):
            first, last = shown_after("true")
            plot = "document.querySelector('.nsewdrag[data-subplot=xy2]')"
            box = value(f"{plot}.getBoundingClientRect().toJSON()")
            x = box["x"] + (time - first) / (last - first) * box["width"]
            return round(x), round(box["y"] + box["height"] / 2)

        def mouse():
            return driver.actions.sequence("pointer", "mouse", {"pointerType": "mouse"})

        driver.navigate(long_report + "#300-500")
        assert shown_after("true") == [300, 500]
        elbow = value("figure.data.filter(t => t.name === 'torques')[3].y")
        assert np.nanmax(np.array(elbow, dtype=float)) == pytest.approx(9.876)

        drag = mouse().pointer_move(*point_at(400)).pointer_down()
        drag.pointer_move(*point_at(430), duration=100).pointer_up().perform()
        assert shown_after("figure.layout.xaxis.range[0] > 300") == pytest.approx(
            [400, 430], abs=2
        )
        for field, text in (("#from", "412"), ("#to", "413")):
            find(field).click()
            keys = driver.actions.sequence("key", "keyboard")
            keys.key_down(Keys.CONTROL).send_keys("a").key_up(Keys.CONTROL)
            keys.send_keys(text + Keys.ENTER).perform()
        assert shown_after("figure.layout.xaxis.range[1] === 413") == [412, 413]

        driver.refresh()
        mouse().pointer_move(*point_at(SPIKE / 100)).perform()
        assert find("#cursor-time").text == "412.340 s"
        assert "9.876 ± 0.250" in find("#torques .values").text


@needs_browser
def test_it_opens_on_what_went_wrong_and_a_click_goes_there(browser, long_report):
    with opened(browser, long_report) as page:
        settled(page)
        expect(page.locator("body > header")).to_contain_text(f"stamp {EPOCH:.6f}")
        verdict = page.locator("#verdict")
        expect(verdict).to_be_in_viewport(ratio=1)
        expect(verdict).to_contain_text("Trust this run only in part")
        expect(verdict).to_contain_text("check its cables")
        verdict.get_by_role("button", name="go to 300.00 s").first.click()
        assert shown_range(page) == [299.5, 302.5]
        marks = page.evaluate("figure.layout.shapes.map(shape => shape.name)")
        assert set(marks) == {"fault", "outage", "unfed"}

        page.get_by_role("button", name="up to 5.0 N (located, ambiguous)").click()
        assert shown_range(page) == pytest.approx([199.5, 201.99])
        page.mouse.move(*pixel_of(page, 201))
        expect(value_of(page, "contacts", "r_forearm")).to_have_text("5.00 ± 1.00")
        expect(page.locator("#lanes")).to_contain_text("r_forearm collision")
        expect(page.get_by_label("Sensor")).to_have_value("r_arm_ft")

        page.get_by_text("Joint torque").click()
        page.get_by_label("right_arm").uncheck()
        page.get_by_label("l_knee").check()
        assert len(drawn(page, "torques")) == 1
        expect(page.locator("#torques .values")).to_have_text("l_knee")

        page.get_by_role("button", name="Whole run").click()
        lanes = page.locator(".nsewdrag[data-subplot=xy]").bounding_box()
        page.mouse.click(pixel_of(page, 301)[0], lanes["y"] + lanes["height"] / 8)
        expect(page.get_by_label("From")).to_have_value("299.5")


@needs_browser
def test_a_link_and_a_reload_show_what_was_on_screen(browser, long_report):
    with opened(browser, long_report + "#100-110.") as page:
        assert shown_range(page) == [100, 110]
        expect(page.locator("#figure")).to_be_in_viewport(ratio=0.99)
        page.get_by_text("Joint torque").click()
        page.get_by_label("left_arm").uncheck()
        page.get_by_label("l_knee").check()
        page.keyboard.press("Escape")
        expect(page.get_by_label("l_knee")).to_be_hidden()
        page.get_by_text("Contact force").click()
        page.get_by_label("r_forearm").uncheck()
        page.get_by_label("Sensor").select_option("r_foot_ft")
        page.get_by_label("difference").press(" ")
        settled(page)
        address = page.url
        page.evaluate("scrollTo(0, 0)")
        page.reload()
        assert shown_range(page) == [100, 110]
        assert page.url == address
        expect(page.locator("#figure")).to_be_in_viewport(ratio=0.99)
        expect(page.locator("#torques .values")).to_have_text("l_knee")
        expect(page.get_by_label("r_forearm")).not_to_be_checked()
        expect(page.get_by_label("Sensor")).to_have_value("r_foot_ft")
        expect(page.get_by_label("difference")).to_be_checked()

        for end, shown, remark in [
            ("900-910", [0, 599.99], "asks for 900 to 910 s"),
            ("590-910).", [590, 599.99], ""),
            ("20-10&joints=tail", [10, 20], "has no tail"),
            ("412.3", [411.8, 412.8], ""),
        ]:
            page.goto(f"{long_report}#{end}")
            expect(page.get_by_label("From")).to_have_value(str(shown[0]))
            assert shown_range(page) == pytest.approx(shown)
            said = page.locator("#remark").text_content()
            assert remark in said if remark else not said


@needs_browser
def test_the_last_of_many_lines_and_the_strongest_event_can_be_read(
    browser, long_report
):
    with opened(browser, long_report + "#100-110") as page:
        page.get_by_text("Joint torque").click()
        for part in ("right_arm", "left_leg", "right_leg"):
            page.get_by_label(part).check()
        page.keyboard.press("Escape")
        page.mouse.move(*pixel_of(page, 105))
        expect(page.locator("#torques .more")).to_contain_text("click to hold")
        page.mouse.click(*pixel_of(page, 105))
        page.locator("#torques .values").hover()
        page.mouse.wheel(0, 1000)
        last = value_of(page, "torques", "r_ankle_roll")
        expect(last).to_be_in_viewport(ratio=0.9)
        expect(last).to_contain_text("± 0.250")

        page.get_by_label("Order of events").select_option("force")
        listed = page.locator("#event-list button").all_text_contents()
        assert "40.0 N" in listed[0]
        assert "30.0 N" in listed[1]
        page.locator("#verdict p", has_text="2 collisions").get_by_role(
            "button"
        ).click()
        assert shown_range(page) == [499.5, 501]


@needs_browser
def test_what_no_sensor_measured_is_labelled(browser, long_report):
    with opened(browser, long_report) as page:
        page.get_by_role("button", name="l_hand: force unknown").click()
        assert np.isfinite(drawn(page, "model only")[3]).sum() == len(UNMEASURED)
        page.mouse.move(*pixel_of(page, 550.3))
        expect(value_of(page, "torques", "l_elbow")).to_have_text("0.300, model only")
        expect(value_of(page, "contacts", "l_hand")).to_have_text("unknown")


@needs_browser
def test_a_replay_s_report_has_its_numbers_and_its_names_as_text(
    browser, cli, tmp_path
):
    cli("replay", *write_recording_with_markup(tmp_path), "--out", tmp_path / "out")
    with (tmp_path / "out/torques.csv").open() as file:
        cells = [row[f"{MARKUP}_joint1"] or "nan" for row in csv.DictReader(file)]
    with opened(browser, (tmp_path / "out/report.html").as_uri()) as page:
        torques = np.array(cells, dtype=float)
        assert np.isfinite(torques).sum() > 100
        np.testing.assert_allclose(drawn(page, "torques")[1], torques, atol=6e-4)
        expect(page.locator("h1")).to_have_text("Replay of <u>run")
        page.mouse.move(*pixel_of(page, 2.3))
        for place in [
            "verdict",
            "event-list",
            "torques",
            "contacts",
            "sensor",
            "lanes",
        ]:
            expect(page.locator(f"#{place}")).to_contain_text(MARKUP)


@needs_browser
def test_a_run_with_no_torque_still_has_a_report(browser, cli, tmp_path):
    arguments = write_recording_with_markup(tmp_path)
    cli("replay", *arguments, "--end", 0.005, "--out", tmp_path / "out", status=1)
    with opened(browser, (tmp_path / "out/report.html").as_uri()) as page:
        settled(page)
        expect(page.locator("#verdict")).to_contain_text("Do not trust this run")


def test_names_stay_text_in_the_page_of_a_fit(tmp_path):
    page = ReportPage("<script>\udce9")
    page.bullets(["<img src=x>"])
    page.table(["<b>"], [["</td><script>"]])
    page.save(tmp_path / "page.html")
    html = (tmp_path / "page.html").read_text()
    assert not any(tag in html for tag in ("<script", "<img", "<b>"))
