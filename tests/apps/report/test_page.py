"""The page in headless Chromium. Every test also fails on a script error or a request."""

from dataclasses import replace

import pytest

from mgv_llm.apps.report.page import render
from mgv_llm.core.config.server import Prices
from mgv_llm.core.protocol.requests import Abilities, Tokens
from mgv_llm.core.records.result import LargerShare
from mgv_llm.data.runs.results_file import row_text
from tests.fakes import adder, solve_all, solver_for, sums

WRONG = {"tried": ["5"], "answer": "5"}
MARKUP = '</script><!--<script><img src="x.png" onerror="window.ran=1"><script>window.ran=1</script>'
MARKUP += "$data &lt;\u2028"


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page()


@pytest.fixture
def visit(tab, saved, tmp_path):
    target, requests, faults = tmp_path / "report.html", [], []
    listeners = {
        "request": lambda request: requests.append(request.url),
        "pageerror": lambda error: faults.append(error),
        "console": lambda message: faults.append(message.text),  # breaches of the policy show here
    }

    def go(*runs):
        paths = [saved(results, f"{name}.jsonl") for name, results in zip("ab", runs, strict=False)]
        target.write_text(render(*paths), encoding="utf-8")
        tab.goto(target.as_uri())
        return tab

    for event, listener in listeners.items():
        tab.on(event, listener)
    yield go
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert (requests, faults) == ([target.as_uri()], [])


def press(page, selector):
    page.press(selector, "Enter")


def opened(page, row=0):
    press(page, f"#table .open >> nth={row}")
    page.wait_for_selector("dialog[open]")
    return page.inner_text("dialog")


def listed(page):
    return page.locator("#table .open .note").all_text_contents()


def test_headlines_and_charts_show_the_figures(visit, result):
    page = visit([result(), result(), result(), result(**WRONG, confidence=0.2, tokens=50)])
    assert page.locator(".value").all_text_contents() == ["75.0%", "100.0%", "20.0", "12.5%", "1.00"]
    assert page.locator("figure >> nth=0").locator("circle").all_text_contents() == [
        "Said 20%, was right 0%: 1 problem",
        "Said 90%, was right 100%: 3 problems",
    ]


def test_filters_search_and_sorting_choose_the_rows(visit, result):
    page = visit(
        [
            result("fine"),
            result("Bold", **WRONG, confidence=0.8),
            result("shy", **WRONG, confidence=0.3, tokens=900),
            result("held", withheld=True, confidence=0.5),
        ]
    )
    for name, expected in [("Wrong and confident", "Bold"), ("Withheld", "held"), ("Expensive", "shy")]:
        press(page, f".chip:has-text('{name}')")
        assert listed(page) == [expected]
    press(page, "[aria-label^='Generator never']")
    assert listed(page) == ["Bold", "shy"]
    press(page, "[data-name=All]")
    press(page, "[data-name=confidence]")
    page.keyboard.press("Enter")  # the focus stayed, so this reverses the order
    assert listed(page) == ["shy", "held", "Bold", "fine"]
    page.fill("#search", "bOL")
    assert listed(page) == ["Bold"]


def test_a_later_page_opens_its_own_trace(visit, result):
    page = visit([result(f"q{n}", text=f"working {n}.") for n in range(30)])
    press(page, "#next")
    assert page.inner_text("#shown") == "26 to 30 of 30"
    assert "working 27." in opened(page, 2)
    page.keyboard.press("Escape")
    assert page.inner_text(":focus") == "q27 q27"


def test_a_problem_shows_its_cycles(visit, result):
    case = result(
        withheld=True,
        text="😀a=4 so",
        shading=((2, 0.5), (2, None), (3, 2.0)),
        finish="cut",
        checks={"coherence": 0.5, "plausibility": 0.2},
        quantities={"threshold": 0.95, "gain_of_more": 0.02, "cost_of_more": 0.03, "voc": float("inf")},
    )
    page = visit([case])
    text = opened(page)
    assert page.locator(".token").all_text_contents() == ["😀a", " so"]
    for expected in [
        "It would have been 4",
        "diagnosed as many steps",
        "1.25 for, 0.50 against",
        "highest VOC",
        "cut here",
        "0.50 ≥ 0.50 passed",
        "0.20 < 0.50 failed",
        "0.90 < 0.95 not reached",
        "gain 2 points of accuracy and cost 3",
        "That was enough.",
        "Verifier passed over",
    ]:
        assert expected in text


def test_markup_in_any_field_stays_text(visit, result):
    fields = {"text": MARKUP, "strategy": MARKUP, "checks": {MARKUP: 1.0}, "quantities": {MARKUP: MARKUP}}
    case = result(MARKUP, [MARKUP], MARKUP, None, stop=MARKUP, **fields)
    case = replace(case, id=MARKUP, gold=MARKUP, model=MARKUP, controller=MARKUP)
    page = visit([case], [replace(case, error=MARKUP)])
    opened(page)
    assert page.text_content(".question") == page.text_content("pre") == MARKUP
    assert (page.locator("img").count(), page.evaluate("window.ran")) == (0, None)


def test_the_policy_refuses_a_script_that_is_not_the_reports(tab, saved, result, tmp_path):
    target = tmp_path / "edited.html"
    target.write_text(
        render(saved([result()])).replace("<main>", "<script>window.ran=1</script><main>"), "utf-8"
    )
    tab.goto(target.as_uri())
    assert (tab.evaluate("window.ran"), listed(tab)) == (None, ["q"])


def test_without_gold_it_shows_what_needs_none(visit, result):
    page = visit([result(gold=None, confidence=0.2), result(gold=None, confidence=0.6)])
    assert page.locator("figure h3").all_text_contents() == [
        "Spread of confidence",
        "Tokens against difficulty",
    ]
    assert page.locator(".value").all_text_contents() == ["100.0%", "10.0", "40.0%"]


def test_the_least_confident_answers_come_first_with_their_reasons(visit, result):
    sure = [result(f"q{n}", ["4", "4"], gold=None, confidence=0.9) for n in range(8)]
    page = visit([*sure, result("split", ["4", "5"], gold=None, confidence=0.4), result("lone", gold=None)])
    assert page.locator("#triage .open .note").all_text_contents()[:3] == ["split", "lone", "q0"]
    assert page.locator("#triage li").all_text_contents() == [
        "Attempts disagree: 4 (1×), 5 (1×)",
        "Only one attempt",
    ]
    assert page.inner_text("#triage [role=status]") == "8 of 10"
    press(page, "#triage .controls button")
    assert page.locator("#triage tbody tr").count() == 10
    press(page, "#triage .open >> nth=0")
    page.wait_for_selector("dialog[open]")
    assert "Attempts disagree" in page.inner_text("dialog")


def test_the_cost_is_the_sum_of_the_rows(tab, result, tmp_path):
    prices = Prices(prompt=1000, cached=500, generated=2000, currency="EUR")  # 0.04 + 0.03 + 0.02 a row
    source, target = tmp_path / "r.jsonl", tmp_path / "r.html"
    source.write_text(row_text(result(), "run", prices) * 3)
    target.write_text(render(source), encoding="utf-8")
    tab.goto(target.as_uri())
    assert tab.inner_text(".tile:has-text('Cost')").split("\n") == ["Cost", "0.27 EUR", "0.09 a problem"]


def test_a_file_of_errors_alone_still_opens(visit, result):
    page = visit([result(tried=[], answer=None, error="the server is down")])
    assert "the server is down" in opened(page)


def test_two_files_are_paired_by_question(visit, result):
    page = visit(
        [result("same"), result("lost"), result("won", **WRONG), result("won2", **WRONG)],
        [result("extra"), result("won2"), result("won"), result("lost", **WRONG), result("same")],
    )
    assert page.inner_text("#paired .value >> nth=0") == "+25.0"
    for name, expected in [
        ("Files differ", ["lost", "won", "won2"]),
        ("Only A is right", ["lost"]),
        ("Wrong", ["won", "won2"]),
        ("In one file only", ["extra"]),
    ]:
        press(page, f"[data-name='{name}']")
        assert listed(page) == expected
    page.select_option("#side", "B")
    press(page, "[data-name=Wrong]")
    assert listed(page) == ["lost"]
    opened(page)
    assert page.locator("article > dl .pill").all_text_contents() == ["Right", "Wrong"]


def test_every_kind_of_controller_reads_well_at_phone_width(visit):
    solver = solver_for(adder(lambda request: 0.6), abilities=Abilities(None, False, False), learn=False)
    controllers = ["mgv", "flavell", "retrieval", "acquisition", "generate-verify", "self-consistency"]
    page = visit([solve_all(solver, sums(1), name)[0] for name in controllers])
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    for row in range(len(controllers)):
        text = opened(page, row)
        assert "no log-probabilities" in text and "NaN" not in text and "undefined" not in text
        page.keyboard.press("Escape")


def test_the_likeliest_mistakes_come_first_among_checked_answers(visit, result):
    chances = {"sound": 0.9, "none": None, "mistake": 0.02, "shaky": 0.4}
    page = visit(
        [
            replace(
                result(name, confidence=1 - (chance or 0.9)),
                proposed=chance and "7",
                proposed_confidence=chance,
            )
            for name, chance in chances.items()
        ]
    )
    assert page.locator("#triage .open .note").all_text_contents() == ["mistake", "shaky", "sound", "none"]
    assert "Proposals in doubt\n2\nof 3 checked" in page.inner_text("#headlines")


def test_escalated_rows_are_counted_and_marked(visit, result):
    def run(name, generated):
        share = LargerShare("big", Tokens(generated), 20.0)
        return replace(result(name), tokens=Tokens(10 + generated), escalated=bool(generated), larger=share)

    page = visit([run("a", 0), run("b", 10), run("c", 0), run("d", 0)])
    # Four small attempts and a large one cost 240, and four large ones would cost 800.
    assert "1 of 4 (25%) to big" in page.inner_text("#headlines") and "70% less" in page.inner_text(
        "#headlines"
    )
    assert page.locator("#table tr:has(.escalated) .open .note").all_text_contents() == ["b"]
