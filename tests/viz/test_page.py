"""The page, driven in browsers. All tests share one tab of Chromium, and a few pages."""

import json
import os
import re
import shutil
import subprocess

import pytest
from click.testing import CliRunner
from playwright.sync_api import expect, sync_playwright
from websockets.sync.client import connect

from egraph.cli import main
from judges.toolchain import gcc
from tests.paths import ROOT


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The page that `viz` writes for some arguments."""

    def write(*arguments, text=None):
        folder = tmp_path_factory.mktemp("page")
        words = ["viz", *map(str, arguments), "-j1", "-o", str(folder / "page.html")]
        done = CliRunner().invoke(main, words, text, {"XDG_CACHE_HOME": str(folder)}, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return folder / "page.html"

    return write


@pytest.fixture(scope="module")
def index(written):
    return written(ROOT / "examples/index.rtl")


@pytest.fixture(scope="module")
def multiply(written):
    return written(ROOT / "examples/multiply.rtl", "--cpu", 68000)


@pytest.fixture(scope="module")
def adler(written):
    """zlib's `adler32_z`. Its best block sums 16 bytes, and has about a thousand e-nodes."""
    (dump,) = gcc.dumps(gcc.source("zlib") / "adler32.c", ("-O2", "-m68000"), ["combine"])
    (function,) = (text for text in dump.read_text().split(";; Function ") if text.startswith("adler32_z "))
    return written("-", "--cpu", 68000, "--top", 1, "--max-iterations", 3, text=f";; Function {function}")


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "chromium is missing: run `make test`"
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, chromium_sandbox=os.geteuid() != 0)
        yield launched
        launched.close()


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page(offline=True, has_touch=True)


@pytest.fixture
def visit(tab):
    """Opens a page, and of a dump its best block. It must cause no error, and ask for no other file."""
    errors, requests, paths = [], [], []
    listeners = {
        "console": lambda message: errors.append(message.text),
        "pageerror": lambda error: errors.append(error),
        "request": lambda request: requests.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_page(path, address="", width=1400, block=True):
        paths.append(path.as_uri())
        tab.goto("about:blank")
        tab.set_viewport_size({"width": width, "height": 900})
        tab.goto(path.as_uri() + address)
        if block and tab.locator("#blocks").is_visible():
            tab.locator("#blocks a").first.press("Enter")
            tab.locator("#story").wait_for()
        return tab

    yield open_page
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert (errors, set(requests)) == ([], set(paths))


def slide(page, iteration):
    page.locator("#iteration").fill(str(iteration))


def iterations(page):
    return range(1, int(page.get_attribute("#iteration", "max")))


def place(page, part="#graph .chosen"):
    """The middle of a part, from the middle of the picture, and the picture's scale."""
    inner, outer = (page.locator(each).first.bounding_box() for each in (part, "#graph"))
    middles = [
        inner[start] + inner[size] / 2 - outer[start] - outer[size] / 2
        for start, size in (("x", "width"), ("y", "height"))
    ]
    return *middles, scale(page)


def scale(page):
    return float(re.search(r"scale\((.*)\)", page.get_attribute("#graph .sheet", "style"))[1])


# Why a block gains


def test_a_dump_opens_on_its_blocks_by_gain_with_their_c_lines(visit, adler):
    page = visit(adler, block=False)
    gains = [int(text) for text in page.locator("#blocks td:nth-child(4)").all_inner_texts()]
    assert gains == sorted(gains, reverse=True) and gains[0] > gains[-1]
    expect(page.locator("#blocks tr.opens")).to_have_count(1)
    file, line = page.inner_text("#blocks a").split(":")
    assert "DO16(buf)" in (gcc.source("zlib") / file).read_text().splitlines()[int(line) - 1]
    page.locator("#blocks tr.opens td").first.click()
    expect(page.locator("#title")).to_contain_text(f"adler32.c:{line} in adler32_z:")
    page.click("#back")
    expect(page.locator("#blocks")).to_be_visible()


def test_a_step_that_is_no_rule_is_named_as_the_cause(visit, adler):
    page = visit(adler)
    expect(page.locator("#cause b")).to_have_text("pointer walk")
    name, role, cycles = page.locator("#rule-table td").all_inner_texts()[:3]
    assert (name, role) == ("pointer walk", "path") and int(cycles) > 0
    expect(page.locator("#step-table .come").first).to_contain_text("post_inc")
    expect(page.locator("#listings .asm .come", has_text=")+").first).to_be_visible()


def test_the_reasons_are_those_of_compare(visit, index, cli):
    (result,) = json.loads(cli("compare", "examples/index.rtl", "--json").stdout)["results"]
    page = visit(index)
    for item, way in zip(page.locator("#baselines li").all(), ("gcc_order", "greedy"), strict=True):
        expect(item).to_contain_text(f"{result[way]['cycles']} cycles")
        expect(item).to_contain_text(result[way]["shut_out"])


def test_the_explanation_the_rules_and_the_listings(visit, written):
    page = visit(written(ROOT / "examples/index.rtl", "--view", "rules"))
    expect(page.locator("#rule-table")).to_be_in_viewport()
    expect(page.locator("#rule-graph")).to_contain_text("shift-as-mult")
    expect(page.locator("#rule-table tbody tr").first).to_contain_text("path")
    expect(page.locator("#step-table tr.uphill")).to_contain_text("linear form: distribute")
    assert page.locator("#listings .asm").last.inner_text() == "move.l 12(%a0,%d0.l*4),%d0"
    page.locator("#rule-table").get_by_role("button", name="shift-as-mult").click()
    expect(page.locator("#list .hits")).to_contain_text("mult r101 4")


def test_code_without_a_graph_says_so(visit, written):
    page = visit(written("-", text='(call (mem:QI (symbol_ref:SI ("f"))) (const_int 0))'))
    expect(page.locator("#cause")).to_have_text("Nothing cheaper was found.")
    expect(page.locator("#note")).to_contain_text("There is no e-graph")
    expect(page.locator("#graph")).to_be_hidden()


def test_dashes_cycles_and_keys_have_a_legend(visit, adler):
    page = visit(adler)
    page.fill("#search", "ne")
    page.press("#search", "Enter")
    expect(page.locator("#details td.number").first).to_have_text("\N{EN DASH}")
    expect(page.locator("#details")).to_contain_text("\N{EN DASH} means that no instruction")
    expect(page.locator("#rule-legend")).to_contain_text("Cycle: rules with the same number")
    assert {"+", "-", "0", "[", "]", "/", "Esc"} <= set(page.locator("#keys kbd").all_inner_texts())


# Iterations


def test_an_iteration_shows_what_it_added_and_merged(visit, multiply):
    page = visit(multiply, "#iteration=2")
    expect(page.locator("#list h3")).to_have_text("Added 2 e-nodes and made 2 merges")
    expect(page.locator("#list .added li")).to_contain_text(["and e1 65535", "(const_int 65535)"])
    expect(page.locator("#graph text", has_text=re.compile("^new$"))).to_have_count(2)
    expect(page.locator("#graph")).to_contain_text(re.compile(r"merged with e\d+ by truncate-extension"))
    merge = page.locator("#list details", has_text="truncate-extension").locator("li")
    expect(merge).to_contain_text("(truncate e1) into e0")


def test_a_merged_class_says_what_it_became(visit, multiply):
    page = visit(multiply, "#iteration=1&search=truncate+e1")
    gone = page.inner_text("#list .link")
    page.press("#search", "Enter")
    expect(page.locator("#details")).to_contain_text(f"{gone} will become e0 in iteration 2")
    slide(page, 2)
    expect(page.locator("#details")).to_contain_text(
        f"{gone} became e0 in iteration 2, by truncate-extension"
    )
    expect(page.locator("#graph .chosen")).to_have_attribute("data-eclass", "0")
    slide(page, 0)
    expect(page.locator("#details")).to_have_text(f"{gone} is made in iteration 1.")


def test_in_a_large_block_each_iteration_marks_its_news_and_lists_them_all(visit, adler):
    page = visit(adler)
    assert len(iterations(page)) > 2
    for iteration in iterations(page):
        slide(page, iteration)
        counts = [int(n) for n in re.findall(r"\d+", page.inner_text("#list h3").replace(",", ""))]
        page.eval_on_selector_all("#list .rest button", "all => all.forEach((each) => each.click())")
        assert [page.locator(f"#list .{kind} li").count() for kind in ("added", "merges")] == counts
        marks = [
            page.locator("#graph text", has_text=re.compile(mark)).count() for mark in ("^new$", "^merged")
        ]
        assert [*map(bool, marks)] == [*map(bool, counts)]


def test_a_class_has_one_extracted_form_in_every_iteration(visit, multiply):
    page = visit(multiply, "#class=3")
    for iteration in (0, *iterations(page)):
        slide(page, iteration)
        expect(page.locator("#details .mark.out")).to_have_count(1)


def test_the_result_lists_where_it_differs_and_a_click_shows_every_form(visit, index):
    page = visit(index)
    expect(page.locator("#list .forks")).to_contain_text("by linear form")
    page.locator("#graph .node", has_text="as address").first.click()
    for text in ("ea d8(An,Xn)", "by linear form, iteration 1", "as address"):
        expect(page.locator("#details")).to_contain_text(text)
    assert page.locator("#details tbody tr").count() > 2


# Searching


def test_a_search_for_a_code_finds_no_rule_and_no_fact(visit, multiply):
    page = visit(multiply)

    def codes(query):
        page.fill("#search", query)
        return {text.split()[1] for text in page.locator("#list .hits code").all_inner_texts()}

    assert codes("mult") == codes("(mult:SI") == {"mult"}
    assert codes("shift") == {"ashift"} and "ashift" in codes("by:linear") & codes("linear form")
    assert codes("multiple") == codes("mult:QI") == codes("32") == set()
    expect(page.locator("#graph .hit")).to_have_count(0)
    assert codes("320 out") == {"mult", "(const_int"}
    expect(page.locator("#graph .hit")).to_have_count(1)


def test_choosing_a_hit_zooms_to_it(visit, multiply):
    page = visit(multiply)
    fitted = scale(page)
    page.fill("#search", "ashift 2")
    page.press("#search", "Enter")
    x, y, zoomed = place(page)
    assert (x, y) == pytest.approx((0, 0), abs=2) and zoomed > 1.2 * fitted


def test_every_hit_of_a_large_block_is_listed_and_can_be_shown(visit, adler):
    page = visit(adler)
    page.fill("#search", "plus")
    found = int(page.inner_text("#list h3").split()[0])
    expect(page.locator("#list .rest")).to_contain_text("first 100")
    page.click("#list .rest button")
    hits = page.locator("#list .hits li")
    expect(hits).to_have_count(found)
    for hit in (hits.nth(n) for n in (100, found // 2, found - 1)):
        name, form = hit.locator("code").inner_text().strip().split(" ", 1)
        hit.locator(".link").click()
        expect(page.locator("#graph .chosen")).to_have_attribute("data-eclass", name[1:])
        expect(page.locator("#graph .chosen .hit", has_text=form)).to_be_in_viewport(ratio=0.99)
    neighbour = page.locator("#graph .box:not(.chosen)").first
    number = neighbour.get_attribute("data-eclass")
    neighbour.click()
    expect(page.locator("#details h3")).to_contain_text(f"e{number}:")
    page.click("#around")
    expect(page.locator("#graph .cluster").first).to_be_visible()


# The address


def test_a_reload_keeps_the_view(visit, adler):
    page = visit(adler)
    slide(page, 2)
    page.fill("#search", "zero_extend out")
    page.press("#search", "Enter")
    address = page.url
    for key in ("+", "ArrowLeft"):
        page.press("#graph", key)
    expect(page).not_to_have_url(address)
    page.click("nav >> text=Steps")

    def seen():
        texts = [page.inner_text(part) for part in ("#title", "#iteration-name", "#list", "#details")]
        return texts, page.input_value("#search"), page.evaluate("scrollY")

    before, where, address = seen(), place(page), page.url
    for again in (page.reload, lambda: visit(adler, address[address.index("#") :])):
        again()
        assert seen() == before and place(page) == pytest.approx(where, abs=2)
        expect(page.locator("#steps h2")).to_be_in_viewport()
    assert page.get_attribute("nav >> text=Rules", "href") == address[address.index("#") :].replace(
        "steps", "rules"
    )


def test_back_returns_to_the_class_before(visit, multiply):
    page = visit(multiply, "#class=3")
    page.locator("#details tbody .link").first.click()
    expect(page.locator("#details h3")).to_contain_text("e1:")
    page.go_back()
    expect(page.locator("#details h3")).to_contain_text("e3:")


def test_the_slider_keeps_the_zoom_and_the_chosen_class_in_place(visit, multiply):
    page = visit(multiply, "#class=1")
    for key in ("+", "+", "ArrowUp"):
        page.press("#graph", key)
    where = place(page)
    for iteration in (1, 0, 2):
        slide(page, iteration)
        assert place(page) == pytest.approx(where, abs=1) and scale(page) == where[2]


def test_nonsense_in_the_address_is_ignored(visit, multiply):
    page = visit(
        multiply, "#iteration=99&class=999&zoom=x,1&section=%22%5D&search=%28%5B%0Aby%3A&block=constructor"
    )
    expect(page.locator("#iteration-name")).to_have_text("2 of 2 (saturated)")
    expect(page.locator("#details")).to_have_text("There is no e999.")
    expect(page.locator("#graph .cluster").first).to_be_in_viewport()


# Mouse, touch and keyboard


def test_a_drag_pans_and_the_wheel_zooms_only_with_ctrl(visit, multiply):
    page = visit(multiply)
    start, box = place(page, "#e3"), page.locator("#e3").bounding_box()
    page.mouse.move(box["x"] + 20, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 70, box["y"] + 50, steps=3)
    page.mouse.up()
    assert place(page, "#e3") == pytest.approx((start[0] + 50, start[1] + 30, start[2]), abs=1)
    expect(page.locator("#graph .chosen")).to_have_count(0)
    dragged = page.get_attribute("#graph .sheet", "style")
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    expect(page.locator("#graph .sheet")).not_to_have_attribute("style", dragged)
    assert scale(page) > 1.2 * start[2] and page.evaluate("scrollY") == 0
    page.locator("#graph").get_by_text("Fit").click()
    page.mouse.wheel(0, 100)
    page.wait_for_function("scrollY > 0")
    assert place(page, "#e3") == pytest.approx(start, abs=1) and scale(page) == start[2]


def test_a_pinch_zooms_and_one_finger_scrolls_the_page(visit, multiply):
    page = visit(multiply, width=400)
    fitted, box = scale(page), page.locator("#graph").bounding_box()
    screen, y = page.context.new_cdp_session(page), box["y"] + box["height"] / 2

    def swipe(*moments):
        for number, fingers in enumerate(moments):
            points = [{"x": x, "y": y} for x, y in fingers]
            kind = "touchMove" if number else "touchStart"
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    swipe(*([(200, y - reach), (200, y + reach)] for reach in (40, 60, 80)))
    assert scale(page) == pytest.approx(2 * fitted, rel=0.05) and page.evaluate("scrollY") == 0
    where = place(page, "#e3")
    swipe(*([(200, y - way)] for way in (0, 40, 80)))
    page.wait_for_function("scrollY > 0")
    screen.detach()
    assert scale(page) == where[2]


def test_a_narrow_page_does_not_scroll_sideways(visit, adler):
    page = visit(adler, width=400, block=False)
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    page.click("#blocks a")
    page.fill("#search", "mult")
    page.press("#search", "Enter")
    expect(page.locator("#graph .chosen")).to_be_in_viewport(ratio=0.99)
    page.eval_on_selector_all("details", "all => all.forEach((each) => (each.open = true))")
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    assert min(page.eval_on_selector_all("pre", "all => all.map((each) => each.offsetWidth)")) > 330


def test_the_keyboard_keeps_its_place(visit, adler):
    page = visit(adler)
    expect(page.locator("#title")).to_be_focused()
    page.keyboard.press("[")
    expect(page.locator("#iteration-name")).to_contain_text("3 of 3")
    page.keyboard.type("/plus out\n")
    expect(page.locator("#search")).to_be_focused()
    page.locator("#details tbody .link").first.press("Enter")
    expect(page.locator("#details h3")).to_be_focused()
    page.keyboard.press("Tab")
    expect(page.locator("#details .link:focus")).to_have_count(1)
    page.keyboard.press("Escape")
    expect(page.locator("#graph")).to_be_focused()
    page.press("nav >> text=Rules", "Enter")
    expect(page.locator("#rules h2")).to_be_focused()
    page.press("#back", "Enter")
    expect(page.locator("#blocks a")).to_be_focused()


def test_a_symbol_stays_text(visit, written, symbol):
    name, rtl = symbol
    page = visit(written("-", text=rtl))
    page.fill("#search", name)
    page.press("#search", "Enter")
    page.reload()
    for part in ("graph", "list", "details", "steps", "listings"):
        expect(page.locator(f"#{part}")).to_contain_text(name)
    assert page.locator("script").count() == 2
    assert page.locator("b", has_text="{a}").count() == 0


# Firefox


@pytest.fixture
def firefox(tmp_path):
    """Sends a command of WebDriver BiDi. Playwright cannot drive the Firefox that Debian builds."""
    program = shutil.which("firefox-esr")
    assert program, "firefox-esr is missing: run `make test`"
    (tmp_path / "user.js").write_text(
        'user_pref("network.dns.disabled", true); user_pref("network.proxy.type", 0);'
    )
    words = [program, "--headless", "--profile", tmp_path, "--remote-debugging-port", "0"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(line.split()[-1] for line in process.stderr if "BiDi listening" in line)
            with connect(f"{address}/session", proxy=None) as socket:

                def send(method, **params):
                    socket.send(json.dumps({"id": 1, "method": method, "params": params}))
                    answer = json.loads(socket.recv(timeout=120))
                    assert answer["type"] == "success", answer
                    return answer["result"]

                send("session.new", capabilities={})
                yield send
        finally:
            process.terminate()


def test_in_firefox_a_search_shows_its_hit_and_outlasts_a_reload(firefox, multiply):
    context = firefox("browsingContext.create", type="tab")["context"]
    firefox("browsingContext.navigate", context=context, url=multiply.as_uri(), wait="complete")
    keys = [{"type": kind, "value": key} for key in "[/65535\ue007" for kind in ("keyDown", "keyUp")]
    firefox("input.performActions", context=context, actions=[{"type": "key", "id": "keys", "actions": keys}])
    firefox("browsingContext.reload", context=context, wait="complete")
    script = """{
        const { x, y, width, height } = document.querySelector("#graph .chosen").getBoundingClientRect();
        const seen = document.elementFromPoint(x + width / 2, y + height / 2).closest("[data-eclass]");
        [seen.dataset.eclass, byId("iteration-name").innerText, byId("list").firstChild.innerText].join("; ");
    }"""
    seen = firefox("script.evaluate", expression=script, target={"context": context}, awaitPromise=False)
    assert seen["result"]["value"] == "1; 2 of 2 (saturated); 2 e-nodes found, in 2 e-classes"
