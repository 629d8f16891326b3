// Failures by component, reasons for stopping, and strategies.

// One bar for each file, which leads to its problems in the table.
function tally(title, detail, filter, countOf, totalOf) {
  const bars = report.runs.map((run, side) => {
    const count = countOf(run) ?? 0;
    const label = `${title}${comparing ? ` in ${"AB"[side]}` : ""}: show ${counted(count, "problem")}`;
    const button = el("button.link", { click: () => showOnly(filter, side), "aria-label": label }, number(count));
    button.disabled = !count;
    return totalOf(run) != null && el("div.bar", badge(side), meter(count / (totalOf(run) || 1), `side${side}`), button);
  });
  return el("div.tally", el("div", el("strong", title), detail && el("p.note", detail)), el("div", bars));
}

function faultCard() {
  const lost = ({ counts }) => (counts.graded ? counts.graded - counts.right : null);
  if (report.runs.every((run) => lost(run) == null)) {
    const advice = "Finding the component at fault takes gold answers, and there are none here.";
    return el("div.card", el("h3", "By component"), el("p.note", advice));
  }
  return el(
    "div.card.wide",
    el("h3", "By component"),
    el("p.note", "The Monitor sizes a problem up, the Generator writes attempts, and the Verifier (in a baseline, the vote) picks one. Each problem without a right answer counts once."),
    Object.entries(FAULTS).map(([name, { title, rule }]) =>
      tally(title, rule, { label: title, keeps: (row) => row.fault === name }, (run) => run.faults[name], lost),
    ),
  );
}

function stopCard() {
  const countOf = (run, name) => (Object.hasOwn(run.stops, name) ? run.stops[name] : 0);
  const total = (name) => report.runs.reduce((sum, run) => sum + countOf(run, name), 0);
  const names = [...new Set(report.runs.flatMap((run) => Object.keys(run.stops)))].sort((a, b) => total(b) - total(a));
  return el(
    "div.card",
    el("h3", "Why work stopped"),
    el("p.note", "All problems, by the controller's reason."),
    names.map((name) => {
      const title = name === "attempts" ? "limit on attempts" : words(name);
      const filter = { label: `Stopped: ${title}`, keeps: (row) => row.stop === name };
      return tally(title, null, filter, (run) => countOf(run, name), (run) => run.counts.problems);
    }),
  );
}

function strategyTable() {
  const graded = report.runs.some((run) => run.accuracy);
  const columns = [
    ["Attempts", (each) => number(each.attempts)],
    graded && ["Attempts right", (each) => percent(each.right)],
    ["Cut short", (each) => number(each.cut)],
    ["Answers given", (each) => number(each.given)],
    graded && ["Problems won", (each) => number(each.won)],
    ["Tokens an attempt", (each) => number(each.generated / each.attempts, 1)],
    ["Tokens in all", (each) => number(each.generated)],
    graded && ["Tokens a win", (each) => number(each.won ? each.generated / each.won : null)],
  ].filter(Boolean);
  const rows = report.runs.flatMap((run, side) =>
    run.strategies.map((each) =>
      el("tr", el("th", { scope: "row" }, badge(side), each.name), columns.map(([, cell]) => el("td.number", cell(each)))),
    ),
  );
  if (!rows.length) return el("p.note", "No attempt was made.");
  return el("table", el("thead", el("tr", el("th", "Strategy"), columns.map(([name]) => el("th.number", name)))), el("tbody", rows));
}

function drawBreakdown() {
  show(byId("faults"), faultCard(), stopCard());
  show(byId("strategy-table"), strategyTable());
}
