"""The page in headless Chromium. Every test also fails on a script error or a request."""

from dataclasses import replace

import pytest

from mgv_llm.apps.report.page import render
from mgv_llm.core.config.server import Prices
from mgv_llm.core.protocol.requests import Abilities, Tokens
from mgv_llm.core.records.result import LargerShare, Probe
from mgv_llm.data.runs.results_file import row_text
from tests.fakes import adder, solve_all, solver_for, sums

WRONG = {"tried": ["5"], "answer": "5"}
MARKUP = '</script><!--<script><img src="x.png" onerror="window.ran=1"><script>window.ran=1</script>'
MARKUP += "$data &lt;\u2028"


@pytest.fixture
def tab(browser):
    # Closing a problem goes back in the history a moment later, which would disturb a test sharing the tab.
    with browser.new_page(viewport={"width": 1280, "height": 700}) as page:
        yield page


@pytest.fixture
def visit(tab, saved, tmp_path):
    target, requests, faults = tmp_path / "report.html", [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("pageerror", lambda error: faults.append(error))
    tab.on("console", lambda message: faults.append(message.text))  # breaches of the policy show here

    def go(*runs, width=1280):
        tab.set_viewport_size({"width": width, "height": 700})
        paths = [saved(results, f"{name}.jsonl") for name, results in zip("ab", runs, strict=False)]
        target.write_text(render(*paths), encoding="utf-8")
        tab.goto(target.as_uri())
        return tab

    yield go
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


def test_a_thought_shows_its_feeling_of_knowing_and_why_it_ended(visit, result):
    probes = (
        Probe(100, "5", 0.4, 1.2, knowing=0.25, against=0.5),
        Probe(400, "4", 0.99, 0.1, knowing=1.0, threshold=0.9, verdict="sure", held=True),
    )
    thought = {"text": "<think>Hmm 😀.</think>\n\nIt is 4.", "probes": probes}
    page = visit([result(**thought, exit="sure"), result(**thought)], width=360)
    text = opened(page)
    assert "stopped after 400 tokens, because the feeling of knowing reached" in text
    assert "5 at 100 → 4 at 400" in text and "stopped here" in text
    assert page.locator("dialog pre").all_text_contents() == ["Hmm 😀.", "It is 4."]
    # The plot is 312 wide from 36, and 82 high from 100 upwards.
    assert page.get_attribute(".thought .right polyline", "points") == "114,79.5 348,18"
    page.keyboard.press("Escape")
    page.wait_for_function("() => !history.state")
    assert "left to finish as a check, and its answer held" in opened(page, 1)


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
    assert page.inner_text("#paired .value >> nth=0") == "−25.0"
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
    page = visit([solve_all(solver, sums(1), name)[0] for name in controllers], width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    for row in range(len(controllers)):
        text = opened(page, row)
        assert "no log-probabilities" in text and "NaN" not in text and "undefined" not in text
        page.keyboard.press("Escape")
        page.wait_for_function("() => !history.state")


@pytest.mark.parametrize("width", [360, 1280])
def test_labels_and_reasons_are_whole_and_on_the_screen(visit, result, width):
    labels = ["card_payment_wrong_exchange_rate", "card_payment_wrong_exchange_date"]
    page = visit([result("Why is the rate on my card wrong? " * 9, labels, labels[0], None)], width=width)
    assert all(label in page.inner_text("#triage li") for label in labels)
    hidden = """(parts) => parts.filter((part) =>
        part.getBoundingClientRect().right > innerWidth || part.scrollWidth > part.clientWidth + 1).length"""
    assert page.eval_on_selector_all("#triage li, .line, nav a", hidden) == 0
    assert page.eval_on_selector_all("nav a", "(tabs) => tabs.every((tab) => tab.offsetHeight < 30)")


def test_search_takes_what_a_reader_would_type(visit, result):
    rows = {113: "What’s  the\nsum?", 1130: "Another"}
    page = visit([replace(result(question), id=number) for number, question in rows.items()])
    for typed in ("what's the sum", "What’s  the", "#113"):
        page.fill("#search", typed)
        assert listed(page) == ["113"]


def test_next_shows_the_top_of_its_page_and_back_closes_a_problem(visit, result):
    page = visit([result(f"q{n}") for n in range(50)], width=360)
    press(page, "#next")
    assert abs(page.locator("#table").bounding_box()["y"]) < 2
    opened(page)
    page.evaluate("history.back()")
    page.wait_for_selector("dialog[open]", state="detached")
    assert page.inner_text("#shown") == "26 to 50 of 50"


def test_a_calibration_that_the_labels_contradict_is_not_claimed(visit, result):
    page = visit([replace(result(**WRONG), calibrated=True)] * 20)
    assert "the labels of this run contradict it" in page.inner_text("#headlines")
    assert "90%, not calibrated" in opened(page)


def test_a_few_labels_give_an_estimate_of_the_wrong_answers(visit, result):
    page = visit([result(**WRONG), result(), *[result(gold=None, confidence=0.75)] * 8])
    assert "Wrong answers\nabout 3\n" in page.inner_text("#headlines")  # one known, and a quarter of eight
    assert "Accuracy on labelled rows\n50.0%" in page.inner_text("#headlines")


def test_priced_runs_are_compared_in_money(tab, result, tmp_path):
    for name, tokens, price in (("dear", 10, 9000), ("cheap", 50, 1000)):  # 0.09 and 0.05 a row
        row = row_text(result(tokens=tokens), "run", Prices(prompt=0, generated=price, currency="EUR"))
        (tmp_path / name).write_text(row * 3)
    (target := tmp_path / "r.html").write_text(render(tmp_path / "dear", tmp_path / "cheap"), "utf-8")
    tab.goto(target.as_uri())
    assert "Cost a problem, in EUR\n+0.04" in tab.inner_text("#paired")
    assert "Tokens" not in tab.inner_text("#paired")


def test_gold_gives_a_verdict_on_the_proposal_and_an_unchecked_one_comes_first(visit, result):
    page = visit(
        [
            replace(result("wrong"), proposed="7", proposed_confidence=0.02),
            replace(result("right"), proposed="So the answer is 4.", proposed_confidence=0.9),
            replace(result("failed", gold=None, error="down"), proposed="4"),
        ]
    )
    assert page.locator("#triage .open .note").all_text_contents() == ["failed", "wrong", "right"]
    assert page.locator("#triage .pill").all_text_contents() == ["Proposal wrong", "Proposal right"]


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
