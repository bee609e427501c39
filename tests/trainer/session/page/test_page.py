"""The page in a real browser, drawing views made by hand."""

import threading
from contextlib import contextmanager
from dataclasses import replace
from typing import get_args

import pytest

from msafe_trainer.session.page.motions import gauges_for
from msafe_trainer.session.page.server import serving
from msafe_trainer.session.page.view import Banner, Button, Meter, Progress, Step, Table, Tone, View
from support.browser import LAPTOP, PHONE, TABLET, overflows, visit
from support.session import wait_for

MARKUP = "<img src=x onerror=alert(1)><b>" + "W" * 60


@contextmanager
def showing(view, port=0):
    """A server that repeats `shown[0]`, or falls silent while that is None."""
    shown, done = [view], threading.Event()
    with serving(port) as server:

        def repeat():
            while not done.wait(0.05):
                if view := shown[0]:
                    server.show(view)

        thread = threading.Thread(target=repeat)
        thread.start()
        try:
            yield server, shown
        finally:
            done.set()
            thread.join()


def posed(title, **positions):
    gauges = [replace(g, position=positions[g.name]) for g in gauges_for(list(positions))]
    return View("Test", Banner("good", title), tuple(gauges))


def drawing(page):
    return page.evaluate("() => document.querySelector('#hand canvas').toDataURL()")


@pytest.mark.parametrize("size", [LAPTOP, TABLET, PHONE])
def test_labels_stay_text_and_fit_the_window(browser, expect, size):
    view = View(
        MARKUP,
        Banner("fault", MARKUP, MARKUP, MARKUP),
        gauges=posed("", **{f"{MARKUP}{k}": 0.5 for k in range(6)}).gauges,
        meters=(Meter(MARKUP, 3.0, "flat", "fault"),) * 16,
        steps=(Step(MARKUP, "now"),),
        progress=Progress(MARKUP, 0.5),
        traces=True,
        figures=((MARKUP, MARKUP),),
        facts=(("Model", MARKUP),),
        notes=(MARKUP,),
        alerts=(Banner("pause", MARKUP),),
        table=Table(MARKUP, ("Target",), ((MARKUP,),)),
    )
    with showing(view) as (server, _), visit(browser, server.url, size) as page:
        expect(page.locator("h1")).to_have_text(MARKUP)
        expect(page.get_by_role("meter")).to_have_count(6)
        assert page.locator("main img:visible, main b:not(.health)").count() == 0
        wait_for(lambda: page.inner_text("main").count(MARKUP) == 34)
        assert not overflows(page)


@pytest.mark.parametrize(
    "joints",
    [
        ["grip", "wrist", "rotation", "deviation", "thumb"],
        ["thumb", "index", "middle", "ring", "little"],
    ],
)
def test_each_motion_moves_the_drawn_hand_and_it_can_be_mirrored(browser, expect, joints):
    joints = dict.fromkeys(joints, 0.5)
    with showing(posed("rest", **joints)) as (server, shown), visit(browser, server.url) as page:
        expect(page.locator("h1")).to_have_text("rest")
        drawings = {drawing(page)}
        for joint in joints:
            shown[0] = posed(joint, **joints | {joint: 0.9})
            expect(page.locator("h1")).to_have_text(joint)
            drawings.add(drawing(page))
        expect(page.get_by_role("radio", name="Left")).to_be_checked()
        page.keyboard.press("m")
        expect(page.get_by_role("radio", name="Right")).to_be_checked()
        assert len({*drawings, drawing(page)}) == 7


def test_a_joint_that_the_hand_cannot_show_has_only_a_gauge(browser, expect):
    with showing(posed("", elbow=0.5)) as (server, _), visit(browser, server.url) as page:
        expect(page.get_by_role("meter", name="elbow")).to_be_visible()
        expect(page.locator("#hand")).to_be_hidden()


def test_each_tone_has_a_shape_of_its_own(browser, expect):
    with showing(None) as (server, shown), visit(browser, server.url) as page:
        shapes = set()
        for tone in get_args(Tone):
            shown[0] = View("Test", Banner(tone, tone), meters=(Meter("a", 0, "word", tone),))
            expect(page.locator("h1")).to_have_text(tone)
            shapes.add(page.locator("#banner g:visible").inner_html())
            glyph = "element => getComputedStyle(element, '::before').content"
            shapes.add(page.locator("#meters .health").evaluate(glyph))
        assert len(shapes) == 10


def test_a_server_that_hangs_or_goes_is_not_shown_as_live(browser, expect):
    live = posed("Active", finger=0.5)
    with showing(live) as (server, shown), visit(browser, server.url) as page:
        for view, title, gauges in [(live, "Active", 1), (None, "Page disconnected", 0)] * 2:
            shown[0] = view
            expect(page.locator("h1")).to_have_text(title)
            expect(page.get_by_role("meter")).to_have_count(gauges)
        server.end_streams()
        server.shutdown()
        server.server_close()
        with showing(posed("Back", finger=0.5), server.server_address[1]):
            expect(page.locator("h1")).to_have_text("Back")


def test_a_page_from_another_origin_cannot_press_a_button(browser, expect):
    view = View("Test", Banner("good", "Ready"), buttons=(Button("start", "Start"),))
    with showing(view) as (server, _), visit(browser, server.url) as page:
        expect(page.get_by_role("button", name="Start")).to_be_visible()
        other = page.context.new_page()
        other.set_content(
            f"<form method=post enctype=text/plain action='{server.url}press'>"
            """<input name='{"action": "start", "x": "' value='"}'><button>Go</button></form>"""
        )
        with other.expect_response("**/press") as answer:
            other.click("button")
        assert (answer.value.status, list(server.presses())) == (403, [])
        with page.expect_response("**/press"):
            page.get_by_role("button", name="Start").click()
        assert list(server.presses()) == ["start"]


def test_a_double_click_presses_once(browser, expect):
    view = View("Test", Banner("good", "Ready"), buttons=(Button("redo", "Redo"), Button("b", "B")))
    with showing(view) as (server, _), visit(browser, server.url) as page:
        page.get_by_role("button", name="Redo").dblclick()
        page.get_by_role("button", name="B").click()
        pressed = []
        wait_for(lambda: pressed.extend(server.presses()) or {*pressed} == {"redo", "b"})
        assert sorted(pressed) == ["b", "redo"]


def test_each_grasp_has_its_own_shape_and_an_unknown_one_is_a_named_fist(browser, expect):
    with showing(None) as (server, shown), visit(browser, server.url) as page:
        drawings = []
        for grasp in ("power", "Key", "pinch", "tripod", "point", "<hook>"):
            view = posed(grasp, grip=1.0)
            shown[0] = replace(view, gauges=(replace(view.gauges[0], grasp=grasp),))
            expect(page.locator("#grasp")).to_contain_text(f"{grasp} grasp")
            drawings.append(drawing(page))
        expect(page.locator("#grasp")).to_have_text("<hook> grasp, drawn as a fist")
        assert (len(set(drawings)), drawings[-1]) == (5, drawings[0])


def test_an_object_and_the_grasp_that_is_asked_for_are_drawn(browser, expect):
    (grip,) = posed("", grip=0.8).gauges
    grip = replace(grip, target=0.9, width=0.2, grasp="power")
    changes = [{}, {"object": "offered"}, {"object": "held"}, {"target_grasp": "point"}]
    with showing(None) as (server, shown), visit(browser, server.url) as page:
        drawings = set()
        for change in changes:
            shown[0] = View("Test", Banner("good", str(change)), (replace(grip, **change),))
            expect(page.locator("h1")).to_have_text(str(change))
            drawings.add(drawing(page))
    assert len(drawings) == len(changes)
