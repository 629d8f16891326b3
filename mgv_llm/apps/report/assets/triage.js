// The answers to check first: the least confident, each with its reasons.

const TRIAGE_STEP = 8;

// Of equally confident answers, the one with more against it comes first.
// Where answers were given to be checked, the likeliest mistakes among them go before all the rest,
// and a proposal that could not be checked goes before those.
function leastSure(side) {
  const row = (index) => report.problems[index].sides[side];
  const proposal = (index) => row(index).proposed_confidence ?? (row(index).proposed == null ? 2 : -1);
  return [...report.problems.keys()]
    .filter(row)
    .sort((a, b) => proposal(a) - proposal(b) || row(a).confidence - row(b).confidence || row(b).doubts.length - row(a).doubts.length);
}

const doubtList = (row) =>
  row.doubts.length
    ? el("ul.doubts", row.doubts.map((doubt) => el("li", el("bdi", doubt))))
    : el("span.note", "Nothing speaks against it.");

function triageRow(index, side) {
  const row = report.problems[index].sides[side];
  const checked = hasProposals(side);
  return el(
    "tr",
    { click: () => openProblem(index) },
    labelled(checked ? "Proposal's chance" : "Confidence", "number.strong", percent(checked ? row.proposed_confidence : row.confidence)),
    el("td.asked", questionButton(row.id, report.problems[index].question)),
    checked && labelled("Proposed", "short", el("div.line", excerpt(row.proposed)), proposalPill(row)),
    labelled(
      checked ? "The model's answer" : "Answer",
      "short",
      el("div.line", excerpt(row.answer), checked && el("span.note", ` (${percent(row.confidence)})`)),
      !checked && ["right", "wrong"].includes(row.outcome) && pill(row.outcome),
      escalatedPill(row),
    ),
    el("td.why", doubtList(row)),
  );
}

function triageCard(run, side) {
  const order = leastSure(side);
  const body = el("tbody");
  const status = el("span.note", { role: "status" });
  const more = el("button", { click: () => extend(3 * TRIAGE_STEP) }, "Show more");
  function extend(count) {
    const start = body.rows.length;
    fill(body, {}, order.slice(start, start + count).map((index) => triageRow(index, side)));
    show(status, `${number(body.rows.length)} of ${number(order.length)}`);
    more.hidden = body.rows.length === order.length;
  }
  extend(TRIAGE_STEP);
  const [chance, ...labels] = hasProposals(side)
    ? ["Proposal's chance", "Question", "Proposed", "The model's answer", "Why check it"]
    : ["Confidence", "Question", "Answer", "Why check it"];
  const head = el("tr", el("th.number", chance), labels.map((label) => el("th", label)));
  return [
    comparing && el("h3", badge(side), el("bdi", run.name)),
    el("div.card.scroll", el("table.rows", el("thead", head), body)),
    el("div.controls", more, status),
  ];
}

function drawTriage() {
  show(byId("triage"), report.runs.map(triageCard));
}
