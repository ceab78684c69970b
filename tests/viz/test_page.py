"""The page, driven in headless Chromium. Every test also requires no console error and no request."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "chromium is missing: run `make test`"
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, chromium_sandbox=os.geteuid() != 0)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser, cli, tmp_path):
    path, page = tmp_path / "page.html", browser.new_page(offline=True)
    errors, requests = [], []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.append(request.url))

    def open_page(*arguments, text=None):
        cli("viz", *arguments, "-o", path, text=text)
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert (errors, requests) == ([], [path.as_uri()])


def test_slider_click_and_search(visit):
    page = visit("examples/index.rtl")
    boxes, details = page.locator("#graph .cluster"), page.locator("#details")
    last = boxes.count()
    page.locator("#iteration").press("Home")
    expect(page.locator("#iteration-name")).to_contain_text("the input")
    assert 0 < boxes.count() < last
    page.locator("#iteration").press("ArrowRight")
    expect(page.locator("#work")).to_contain_text("linear form +")

    page.locator("#graph .node", has_text="as address").first.click()
    for text in ("ea d8(An,Xn)", "by linear form, iteration 1", "as address"):
        expect(details).to_contain_text(text)
    assert details.locator("tbody tr").count() > 2
    heading = details.locator("h3").inner_text()
    details.locator("tbody .link").first.click()
    expect(details.locator("h3")).not_to_have_text(heading)

    page.fill("#search", "mult r101")
    expect(page.locator("#hits li")).to_have_count(1)
    expect(page.locator("#graph .hit")).to_have_count(1)
    page.locator("#search").press("Enter")
    expect(details).to_contain_text("mult r101 4")
    page.fill("#search", "nothing like this")
    expect(page.locator("#graph .hit")).to_have_count(0)


def test_pan_and_zoom(visit):
    page = visit("examples/index.rtl")
    box = page.locator("#graph .cluster").first.bounding_box
    start = box()
    page.mouse.move(start["x"] + 20, start["y"] + 20)
    page.mouse.down()
    page.mouse.move(start["x"] + 70, start["y"] + 50, steps=3)
    page.mouse.up()
    assert (box()["x"], box()["y"]) == pytest.approx((start["x"] + 50, start["y"] + 30), abs=1)
    expect(page.locator("#graph .chosen")).to_have_count(0)
    view = page.locator("#graph svg").get_attribute("viewBox")
    page.mouse.wheel(0, -300)
    expect(page.locator("#graph svg")).not_to_have_attribute("viewBox", view)
    assert box()["width"] > 1.5 * start["width"]
    page.locator("#graph").get_by_text("Fit").click()
    assert box() == pytest.approx(start, abs=1)


def test_the_explanation_the_rules_and_the_listings(visit):
    page = visit("examples/index.rtl", "--view", "rules")
    expect(page.locator("#rule-graph")).to_be_in_viewport()
    expect(page.locator("#rule-graph")).to_contain_text("shift-as-mult")
    expect(page.locator("#rule-table tbody tr").first).to_contain_text("path")
    expect(page.locator("#step-table tr.uphill")).to_contain_text("linear form: distribute")
    _, gcc, ours = page.locator("#listings .asm").all_inner_texts()
    assert ours == "move.l 12(%a0,%d0.l*4),%d0" and len(gcc.splitlines()) == 2


def test_a_dump_opens_on_its_blocks_by_gain(visit, dump):
    page = visit(dump, "--cpu", 68000, "--top", 2)
    gains = [int(text) for text in page.locator("#blocks td:nth-child(4)").all_inner_texts()]
    assert gains == sorted(gains, reverse=True) and gains[0] > gains[-1]
    expect(page.locator("#blocks tr.opens")).to_have_count(2)
    function = page.locator("#blocks td:nth-child(3)").first.inner_text()
    page.locator("#blocks tr.opens").first.click()
    expect(page.locator("#title")).to_contain_text(f" in {function}:")
    expect(page.locator("#graph .cluster").first).to_be_visible()
    page.click("#back")
    expect(page.locator("#blocks")).to_be_visible()


def test_a_symbol_stays_text(visit, symbol):
    name, rtl = symbol
    page = visit("-", text=rtl)
    page.fill("#search", name)
    page.locator("#search").press("Enter")
    for part in ("graph", "hits", "details", "steps", "listings"):
        expect(page.locator(f"#{part}")).to_contain_text(name)
    assert page.locator("script").count() == 2
    assert page.locator("b", has_text="{a}").count() == 0
