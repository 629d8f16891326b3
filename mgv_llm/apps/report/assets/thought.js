// The feeling of knowing along one thought, from the probes that the Monitor took.

const THOUGHT = { width: 360, height: 132, left: 36, right: 348, top: 18, bottom: 100 };
const EXITS = {
  sure: "the feeling of knowing reached its threshold",
  confirms: "its answer bore out an earlier one",
  gave_up: "it seemed hopeless",
};

function howItEnded(probes, exit) {
  if (exit) return `The thought was stopped after ${counted(probes.at(-1).at, "token")}, because ${EXITS[exit]}.`;
  const spared = probes.find((probe) => probe.verdict);
  if (!spared) return "The Monitor saw no reason to stop this thought.";
  const check = spared.held == null ? "" : `, and its answer ${spared.held ? "held" : "changed"}`;
  return `It could have been stopped after ${counted(spared.at, "token")}, because ${EXITS[spared.verdict]}. It was left to finish as a check${check}.`;
}

function thoughtChart({ probes, exit }) {
  if (!probes?.length) return null;
  const { width, height, left, right, top, bottom } = THOUGHT;
  const last = probes.at(-1);
  const across = (tokens) => left + (tokens / Math.max(last.at, 1)) * (right - left);
  const up = (share) => bottom - share * (bottom - top);
  const tip = ({ at, answer, probability, entropy, knowing, against }) =>
    `After ${counted(at, "token")}: ${answer ?? "no answer"}, probability ${percent(probability, 1)}, entropy ${number(entropy, 2)}; ${percent(knowing)} for, ${percent(against)} against`;
  const counter = (name, tone) =>
    svg("g", { class: `series ${tone}` }, lineMarks(probes.map((probe) => ({ x: probe.at, y: probe[name], tip: tip(probe) })), across, up, 2.5));
  const drawing = svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "The feeling of knowing along the thought" },
    [0, 0.5, 1].map((share) => [
      svg("line", { class: share ? "grid" : "axis", x1: left, x2: right, y1: up(share), y2: up(share) }),
      svg("text", { x: left - 5, y: up(share) + 3, "text-anchor": "end" }, percent(share)),
      svg("text", { x: across(share * last.at), y: bottom + 13, "text-anchor": share < 1 ? "middle" : "end" }, number(share * last.at)),
    ]),
    svg("text", { x: (left + right) / 2, y: bottom + 27, "text-anchor": "middle" }, "Tokens of thought"),
    exit && [
      svg("line", { class: "ideal exit", x1: right, x2: right, y1: top - 12, y2: bottom }),
      svg("text", { x: right - 4, y: top - 6, "text-anchor": "end" }, "stopped here"),
    ],
    svg("polyline", { class: "threshold", points: probes.map(({ at, threshold }) => `${across(at)},${up(threshold)}`).join(" ") }),
    counter("against", "wrong"),
    counter("knowing", "right"),
  );
  const changes = probes.filter((probe, at) => !at || probe.answer !== probes[at - 1].answer);
  return el(
    "figure.thought",
    el("p.note", el("span.pill.right", "Feeling of knowing"), " ", el("span.pill.wrong", "Against"), " The dotted line is the threshold."),
    drawing,
    el(
      "figcaption",
      el("p", howItEnded(probes, exit)),
      el("p.note", "Its answer on the way: ", changes.map(({ at, answer }, place) => [place > 0 && " → ", el("bdi.strong", excerpt(answer)), ` at ${number(at)}`])),
    ),
  );
}
