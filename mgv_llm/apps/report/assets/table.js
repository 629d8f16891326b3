// The table of problems: searched, filtered, sorted, and drawn a page at a time.

const PAGE = 25;
const EXCERPT = 300; // characters of a question or an answer in the table

// `keeps` tests the chosen file's row, and `keepsPair` the problem as a whole.
const ALL = { label: "All", keepsPair: () => true };
const FILTERS = [
  ALL,
  { label: "Files differ", keepsPair: ({ difference }) => difference != null && difference !== "unpaired" },
  { label: "Only A is right", keepsPair: ({ difference }) => difference === "only_a" },
  { label: "Only B is right", keepsPair: ({ difference }) => difference === "only_b" },
  { label: "In one file only", keepsPair: ({ difference }) => difference === "unpaired" },
  ...["right", "wrong"].map((name) => ({ label: OUTCOMES[name], keeps: (row) => row.outcome === name })),
  {
    label: `Wrong and confident (≥ ${percent(report.marks.confident)})`,
    keeps: (row) => row.outcome === "wrong" && row.confidence >= report.marks.confident,
  },
  { label: "Unsure (< 50%)", keeps: (row) => row.answer != null && row.confidence < 0.5 },
  ...["withheld", "unanswered", "error"].map((name) => ({ label: OUTCOMES[name], keeps: (row) => row.outcome === name })),
  { label: "Proposal in doubt", keeps: (row) => row.proposed_confidence != null && row.proposed_confidence < 0.5 },
  { label: "Proposal wrong", keeps: (row) => row.proposal_right === false },
  { label: "Escalated", keeps: (row) => row.escalated },
  { label: "Expensive (top 10%)", keeps: (row, run) => row.tokens > run.expensive },
];

const excerpt = (text) => (text == null ? MISSING : text.length > EXCERPT ? `${text.slice(0, EXCERPT)}…` : text);

const COLUMNS = [
  checking && { label: "Proposed", kind: "short", cell: (row) => [excerpt(row.proposed), " ", proposalPill(row)] },
  checking && { label: "Its chance", kind: "number", key: "proposed_confidence", cell: (row) => percent(row.proposed_confidence) },
  { label: "Outcome", kind: "outcome", cell: (row) => [pill(row.outcome), " ", escalatedPill(row)] },
  { label: "Answer", kind: "short", cell: (row) => excerpt(row.answer) },
  report.runs.some((run) => run.accuracy) && { label: "Gold", kind: "short", cell: (row) => excerpt(row.gold) },
  { label: "Confidence", kind: "number", key: "confidence", cell: (row) => percent(row.confidence) },
  !checking && { label: "Difficulty", kind: "number", key: "difficulty", cell: (row) => number(row.difficulty, 2) },
  { label: "Tokens", kind: "number", key: "tokens", cell: (row) => number(row.tokens) },
  !checking && { label: "Strategy", kind: "short", cell: (row) => row.strategy ?? MISSING },
].filter(Boolean);

const view = { filter: ALL, side: 0, search: "", sort: null, descending: true, page: 0 };

function passes(problem, filter) {
  const row = problem.sides[view.side];
  return filter.keepsPair ? filter.keepsPair(problem) : row != null && filter.keeps(row, report.runs[view.side]);
}

// What is typed should match what is seen, whatever the case, the spacing and the style of quotes and dashes.
const searchable = (text) =>
  text.normalize("NFKC").toLowerCase().replace(/[‘’ʼ]/g, "'").replace(/[“”]/g, '"').replace(/[‐-―−]/g, "-").replace(/\s+/g, " ").trim();

function mentions(problem, text) {
  const rows = problem.sides.filter(Boolean);
  problem.searched ??= [problem.question, ...rows.flatMap((row) => [row.id, row.answer, row.proposed, row.gold, row.strategy])]
    .map((each) => searchable(each ?? ""))
    .join("\n");
  return problem.searched.includes(text) || rows.some((row) => searchable(`#${row.id}`) === text);
}

function change(changes) {
  Object.assign(view, { page: 0 }, changes);
  // Redrawing replaces the buttons, and a keyboard user must not lose their place.
  const focused = document.activeElement?.dataset.name;
  drawTable();
  [...document.querySelectorAll("[data-name]")].find((each) => each.dataset.name === focused)?.focus();
}

function turnPage(step) {
  change({ page: view.page + step });
  byId("table").scrollIntoView();
}

function showOnly(filter, side) {
  byId("search").value = "";
  byId("side").value = side;
  change({ filter, side, search: "" });
  byId("filters").querySelector("[aria-pressed=true]").focus({ preventScroll: true });
  byId("problems").scrollIntoView();
}

function filterButton(filter, found) {
  const count = found.filter((index) => passes(report.problems[index], filter)).length;
  const chosen = filter === view.filter;
  const attributes = { "aria-pressed": chosen, "data-name": filter.label, click: () => change({ filter }) };
  return (count > 0 || chosen || filter === ALL) && el("button.chip", attributes, `${filter.label} `, el("span", number(count)));
}

function columnHead({ label, kind, key }) {
  if (!key) return el("th", label);
  const order = view.sort !== key ? "none" : view.descending ? "descending" : "ascending";
  const click = () => change({ sort: key, descending: order !== "descending" });
  return el(`th.${kind}`, { "aria-sort": order }, el("button.sort", { "data-name": key, click }, label));
}

// The button's click reaches its row, so the keyboard and the mouse share one handler.
const questionButton = (id, question) => el("button.open", el("span", el("bdi.note", id), " ", el("bdi", question.slice(0, EXCERPT) || "(empty)")));

function problemRow(index) {
  const { question, sides } = report.problems[index];
  const cells = COLUMNS.map(({ label, kind, cell }) =>
    labelled(label, kind, sides.map((row, side) => el("div.line", badge(side), row ? cell(row) : MISSING))),
  );
  return el("tr", { click: () => openProblem(index) }, el("td.asked", questionButton(sides.find(Boolean).id, question)), cells);
}

function drawTable() {
  const { problems } = report;
  const found = [...problems.keys()].filter((index) => !view.search || mentions(problems[index], view.search));
  const kept = found.filter((index) => passes(problems[index], view.filter));
  if (view.sort) {
    const sign = view.descending ? -1 : 1;
    const rank = (index) => sign * (problems[index].sides[view.side]?.[view.sort] ?? sign * Number.MAX_SAFE_INTEGER);
    kept.sort((a, b) => rank(a) - rank(b));
  }
  const [start, end] = [view.page * PAGE, Math.min((view.page + 1) * PAGE, kept.length)];
  show(byId("filters"), [...new Set([...FILTERS, view.filter])].map((filter) => filterButton(filter, found)));
  show(byId("table").tHead, el("tr", el("th", "Question (select one to see its cycles)"), COLUMNS.map(columnHead)));
  show(byId("table").tBodies[0], kept.slice(start, end).map(problemRow));
  show(byId("shown"), kept.length ? `${number(start + 1)} to ${number(end)} of ${number(kept.length)}` : "No problem matches.");
  byId("previous").disabled = start === 0;
  byId("next").disabled = end === kept.length;
}
