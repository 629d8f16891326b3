// The data, and the few ways of putting it on the page.
"use strict";

const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("data").textContent);
const comparing = report.runs.length > 1;

// Text only ever goes in through textContent, so nothing in a results file can become markup.
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) {
    if (child instanceof Node) node.append(child);
    else if (typeof child === "string") node.append(Object.assign(new Text(), { textContent: child }));
  }
  return node;
}

// el("p.note", { title }, ...children). Children that are neither nodes nor strings are left out.
function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  return fill(node, attributes, children);
}

function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function show(node, ...children) {
  node.replaceChildren();
  fill(node, {}, children);
}

const MISSING = "–";
const number = (x, digits = 0) =>
  x == null ? MISSING : x.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const percent = (x, digits = 0) => (x == null ? MISSING : `${number(x * 100, digits)}%`);
const money = (x) => x.toLocaleString("en", x < 1 ? { maximumSignificantDigits: 3 } : { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const words = (name) => name.replaceAll("_", " ");

const badge = (side) => comparing && el(`span.badge.side${side}`, "AB"[side]);

const OUTCOMES = {
  right: "Right",
  wrong: "Wrong",
  answered: "Answered",
  withheld: "Withheld",
  unanswered: "No answer",
  error: "Error",
};
const pill = (outcome) => el(`span.pill.${outcome}`, OUTCOMES[outcome]);
const escalatedPill = (row) => row.escalated && el("span.pill.escalated", "Escalated");
const proposalPill = ({ proposal_right: right }) =>
  right != null && el(`span.pill.${right ? "right" : "wrong"}`, `Proposal ${right ? "right" : "wrong"}`);
const hasProposals = (side) => report.problems.some(({ sides }) => sides[side]?.proposed != null);
const checking = report.runs.some((_, side) => hasProposals(side));
// Beside a proposal, a bare "Right" would be taken for a verdict on it.
if (checking) Object.assign(OUTCOMES, { right: "Model right", wrong: "Model wrong" });

// On a phone a table's row becomes a card, in which each cell shows its own label.
const labelled = (label, kind, ...children) => el(`td.${kind}`, { "data-label": label }, children);

// A share from 0 to 1 as a bar, with a tick at `mark`.
function meter(share, kind, mark) {
  const bar = el(`span.meter.${kind}`, { "aria-hidden": true }, el("i"), mark != null && el("b"));
  bar.style.setProperty("--share", share ?? 0);
  bar.style.setProperty("--mark", mark ?? 0);
  return bar;
}

// The rules of verdicts.py, in words.
const FAULTS = {
  verifier: {
    title: "Verifier passed over a right answer",
    rule: "Some attempt was right, but another answer won or it was withheld.",
  },
  monitor: {
    title: "Monitor misjudged",
    rule: `No attempt was right, it had rated the problem easy (difficulty below ${report.marks.easy}), and work stopped short of its limits. Or it gave up untried.`,
  },
  generator: {
    title: "Generator never found the answer",
    rule: "No attempt was right, and the problem was rated hard, got all the effort allowed, or had no Monitor.",
  },
  run: {
    title: "The run failed",
    rule: "An error, or the budget ran out before the first attempt.",
  },
};
