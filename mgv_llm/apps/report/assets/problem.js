// One problem, cycle by cycle.

const DARKEST = 3; // nats of entropy
const FINISHES = { cut: "cut here: it lost confidence or looped", length: "ran out of tokens here" };

async function detailsOf(index) {
  const block = document.querySelectorAll("script.traces")[Math.floor(index / report.block)];
  const bytes = Uint8Array.from(atob(block.textContent), (character) => character.charCodeAt(0));
  const lines = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).text();
  return JSON.parse(lines.split("\n")[index % report.block]);
}

// The characters from `from` to `to` of an attempt. Positions count code points, as Python does.
function shaded({ text, shading }, from, to) {
  const characters = Array.from(text);
  const slice = (start, end) => characters.slice(Math.max(start, from), Math.min(end, to)).join("");
  let start = 0;
  const runs = shading.map(([size, entropy]) => {
    const piece = slice(start, (start += size));
    if (entropy == null || !piece) return piece;
    const span = el("span.token", { title: `entropy ${number(entropy, 2)}` }, piece);
    span.style.setProperty("--heat", Math.min(entropy / DARKEST, 1));
    return span;
  });
  return el("bdi", runs, slice(start, Infinity));
}

// A thought is long, so it stays folded above its reply.
function written(attempt) {
  const { text, finish } = attempt;
  const [opening, thought, closing] = (text.match(/^(\s*<think>\s*)(.*?)(\s*<\/think>\s*|$)/s) ?? ["", "", "", ""]).slice(1).map((part) => [...part].length);
  const start = opening + thought + closing;
  const reply = [...text].length > start ? shaded(attempt, start, Infinity) : el("span.note", "(no text)");
  return [
    thought > 0 && el("details", el("summary.note", "The thought"), el("pre", shaded(attempt, opening, opening + thought))),
    thoughtChart(attempt),
    el("pre", reply, FINISHES[finish] && el("span.cut", FINISHES[finish])),
  ];
}

function score(name, value, mark, verdicts = ["passed", "failed"]) {
  const passed = value >= mark;
  const text = `${number(value, 2)} ${passed ? "≥" : "<"} ${number(mark, 2)} ${verdicts[passed ? 0 : 1]}`;
  return el("div.score", el("span", name), meter(value, passed ? "right" : "wrong", mark), el("span.note", text));
}

const step = (name, ...content) => [el("dt", name), el("dd", content)];

function monitorStep({ difficulty, fok_plus, fok_minus, diagnosis, mode }) {
  const source = mode === "assess" ? "assessed from stored knowledge" : "felt from the problem's cues";
  return step(
    "Monitor",
    el("p", "Difficulty ", el("strong", number(difficulty, 2)), "."),
    el("p.note", `Feeling of knowing: ${number(fok_plus, 2)} for, ${number(fok_minus, 2)} against; ${source}.`),
    el("p.note", `It was diagnosed as ${words(diagnosis)}, which steers only the flavell controller.`),
  );
}

function attemptSteps(attempt) {
  const { strategy, tokens, controls, answer, right, checks } = attempt;
  const verdict = answer == null ? pill("unanswered") : right != null && pill(right ? "right" : "wrong");
  const scores = Object.entries(checks).map(([name, value]) => score(words(name), value, report.marks.pass));
  return [
    step(
      "Generate",
      el("p.note", `${strategy} · temperature ${number(controls.temperature, 2)} · ${counted(tokens.generated, "token")}`),
      attempt.rotation > 0 && el("p.note", "It saw the options in another order, so its text has other letters. The answer below has the question's own."),
      written(attempt),
      el("p", answer != null && ["Answer ", el("bdi.strong", answer), " "], verdict),
    ),
    scores.length > 0 && step("Verify", scores),
  ];
}

function decideStep({ answer, confidence, quantities }) {
  const { threshold, gain_of_more: gain, cost_of_more: cost, ...rest } = quantities;
  const brief = (x) => (typeof x === "number" ? String(Number(x.toPrecision(3))) : words(x ?? MISSING));
  const others = Object.entries(rest).map(([name, value]) => `${words(name)}: ${brief(value)}`);
  return step(
    "Decide",
    answer == null
      ? el("p", "No answer so far.")
      : el("p", el("bdi.strong", answer), ` leads, with confidence ${percent(confidence)}.`),
    threshold != null && score("confidence", confidence, threshold, ["reached", "not reached"]),
    // Both are zero when no attempt was left to weigh.
    (gain > 0 || cost > 0) && el("p", `Going on would gain ${brief(gain * 100)} points of accuracy and cost ${brief(cost * 100)}.`),
    others.length > 0 && el("details.note", el("summary", "The controller's values"), others.join(" · ")),
  );
}

function cycleCard(cycle, index) {
  const steps = [cycle.feeling && monitorStep(cycle.feeling), step("Choose", cycle.why), cycle.attempts.map(attemptSteps), decideStep(cycle)];
  return el("section.card.cycle", el("h3", `Cycle ${index + 1}`), el("dl.steps", steps));
}

function shadingKey(trace) {
  const attempts = trace.cycles.flatMap((cycle) => cycle.attempts);
  if (!attempts.length) return null;
  if (!attempts.some((each) => each.shading.some(([, entropy]) => entropy != null))) {
    return el("p.note", "The text is not shaded, because the backend gave no log-probabilities.");
  }
  return el("p.note", "Text is shaded by token entropy: sure ", el("span.ramp"), ` unsure (${DARKEST} nats or more)`);
}

function account(row, details, side) {
  const heading = comparing && el("h3", badge(side), el("bdi", report.runs[side].name));
  if (!row) return el("article", heading, el("p.note", "This file does not hold the problem."));
  const { trace, tokens, error } = details;
  const calibrated = details.calibrated && !report.runs[side].withdrawn;
  const held = row.outcome === "withheld" && trace.answer != null;
  const summary = el(
    "dl.card.steps",
    step("Answer", row.answer != null && [el("bdi.strong", row.answer), " "], pill(row.outcome), " ", escalatedPill(row), held && [" It would have been ", el("bdi.strong", trace.answer), "."]),
    row.proposed != null && step(
      "Proposed",
      el("bdi.strong", row.proposed),
      row.proposed_confidence == null ? " could not be checked. " : ` is right with a chance of ${percent(row.proposed_confidence)}. `,
      proposalPill(row),
    ),
    row.gold != null && step("Gold", el("bdi.strong", row.gold)),
    !error && step(
      "Confidence",
      `${percent(row.confidence)}, ${calibrated ? "calibrated" : "not calibrated"}${trace.lapse && !calibrated ? `: ${trace.lapse}` : ""}`,
      trace.risk_threshold != null && score("risk threshold", row.confidence, trace.risk_threshold, ["reached", "not reached"]),
    ),
    !error && row.doubts.length > 0 && step("Doubts", doubtList(row)),
    trace.glance && step("At a glance", trace.glance.answer == null ? "No answer." : el("bdi.strong", trace.glance.answer)),
    step("Tokens", `${number(tokens.generated)} generated, ${number(tokens.prompt)} prompt (${number(tokens.prompt_cached)} cached)`),
    step(error ? "Error" : "Stopped", error ?? trace.why),
    row.fault && step("Diagnosis", el("strong", FAULTS[row.fault].title), el("p.note", FAULTS[row.fault].rule)),
  );
  return el("article", heading, summary, shadingKey(trace), trace.cycles.map(cycleCard));
}

function openProblem(index) {
  history.pushState({ problem: index }, "");
  showProblem(index);
}

async function showProblem(index) {
  const { question, sides } = report.problems[index];
  const details = await detailsOf(index);
  show(byId("problem-title"), "Problem ", el("bdi", sides.find(Boolean).id));
  show(
    byId("problem-body"),
    el("p.question", { dir: "auto" }, question),
    el("div.sides", sides.map((row, side) => account(row, details[side], side))),
  );
  byId("problem").showModal();
  byId("problem").scrollTop = 0;
}
