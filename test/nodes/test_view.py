"""The browser view in the real graph, used with a mouse in headless Chromium."""

import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import scene_from_message
from boundplanner_ros.nodes._ros.visitor import visiting_node
from boundplanner_ros.nodes.client import Client
from boundplanner_ros.scene.scene import Obstacle
from support.browser import open_page
from support.graph import live_graph
from support.rviz import PATIENT

MARKUP = '<img src=x onerror="window.ran = true">'
BLOCK = Obstacle(MARKUP, (Convex(Box(np.full(3, 0.25))),), Pose(np.array([0.5, -0.5, 0.4])))
PROJECT = """([x, y, z]) => {
    const {camera, canvas, nodeRefFromName} = window.__viserMutable;
    const point = nodeRefFromName[""].localToWorld(camera.position.clone().set(x, y, z)).project(camera);
    const box = canvas.getBoundingClientRect();
    return [box.left + box.width * (1 + point.x) / 2, box.top + box.height * (1 - point.y) / 2];
}"""


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


def shows(page, pattern, seconds=120):
    expect(page.get_by_role("status").filter(has_text="Arm")).to_contain_text(
        re.compile(pattern), timeout=seconds * 1e3
    )


def pull(page, pose, axis, metres):
    """Takes the arrow along one axis of a handle at `pose`, and pulls it. The button stays down."""
    start, end = (pose.position + (0.2 + way) * pose.rotation[:, axis] for way in (0, metres))
    page.mouse.move(*page.evaluate(PROJECT, start.tolist()))
    page.mouse.down()
    page.mouse.move(*page.evaluate(PROJECT, end.tolist()), steps=2)


def number_fields(page):
    return page.locator("input[inputmode=decimal]")


@pytest.fixture(scope="module")
def session():
    with live_graph(view=True, overrides={"view.port": 0, **PATIENT}) as running, Client() as arm:
        url = until(lambda: re.search(r"http://127\.0\.0\.1:\d+", running.log("view")))[0]
        arm.wait_until_ready()
        arm.add(BLOCK)
        with open_page(url, 1280, 560) as page:  # Wide, so that the panel covers no handle.
            shows(page, "Handle.?reachable", 600)
            yield page, arm
            assert not page.problems
        assert not running.exited() and "Traceback" not in running.log("view")


def test_dragging_the_goal_moves_the_arm_on_release(session):
    page, arm = session
    start = arm.tcp_pose
    target = start @ Pose(np.array([-0.15, 0, 0]))
    pull(page, start, 0, -0.15)
    until(lambda: abs(float(number_fields(page).first.input_value()) - target.position[0]) < 0.01)
    assert arm.status.goal_id == 0
    page.mouse.up()
    shows(page, "Goal.?reached")
    assert max(arm.tcp_pose.distance_to(target)) < 0.01


def test_a_typed_goal_is_judged_but_not_sent_and_names_stay_text(session):
    page, arm = session
    before = arm.status.goal_id
    for index, value in enumerate(BLOCK.pose.position):
        number_fields(page).nth(index).fill(str(value))
    shows(page, re.escape(MARKUP))
    assert page.evaluate("window.ran") is None and arm.status.goal_id == before
    page.get_by_role("button", name="Go", exact=True).click()
    shows(page, "Goal.?failed")
    page.get_by_role("button", name="Home").click()
    shows(page, "Goal.?reached")
    assert max(arm.tcp_pose.distance_to(arm.robot.tcp_pose(arm.robot.home))) < 0.005


def test_a_click_selects_an_obstacle_and_a_drag_moves_it_in_the_scene(session):
    page, _ = session
    page.mouse.click(*page.evaluate(PROJECT, BLOCK.pose.position.tolist()))
    page.wait_for_function("window.__viserMutable.nodeRefFromName['/selected']?.visible")
    pull(page, BLOCK.pose, 2, 0.2)
    page.mouse.up()
    with visiting_node("observer") as (node, executor):
        heights = [0.0]
        topics.SCENE.subscribe(
            node, lambda scene: heights.append(scene_from_message(scene).obstacles[MARKUP].pose.position[2])
        )
        until(lambda: executor.spin_once(0.05) or abs(heights[-1] - 0.6) < 0.01)


def test_a_page_that_goes_away_in_mid_drag_sends_no_goal(session):
    page, arm = session
    start, before = arm.tcp_pose, arm.status.goal_id
    pull(page, start, 0, -0.1)
    until(lambda: abs(float(number_fields(page).first.input_value()) - start.position[0]) > 0.03)
    page.reload()
    shows(page, "Handle.?reachable")
    assert arm.status.goal_id == before


def test_a_preview_from_the_panel_has_its_keys_and_waits_for_execute(session):
    page, arm = session
    start, before = arm.tcp_pose, arm.status.goal_id
    execute = page.get_by_role("button", name="Execute")
    expect(execute).to_be_disabled()
    for axis, value in enumerate(start.position - [0, 0, 0.1]):
        number_fields(page).nth(axis).fill(f"{value:.3f}")
    page.get_by_text("Goal keys").click()
    page.get_by_label("Approach (mm)").fill("30")
    shows(page, "Keys.?approach 30 mm")
    page.get_by_role("button", name="Preview").click()
    shows(page, r"Preview.?\d\.\d\d s, least clearance")
    assert arm.status.goal_id == before
    execute.click()
    until(lambda: arm.status.goal_id > before and arm.status.goal_state == "reached")
    assert arm.tcp_pose.position == pytest.approx(start.position - [0, 0, 0.1], abs=0.003)
