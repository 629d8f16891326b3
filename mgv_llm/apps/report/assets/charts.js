// The charts. A point is { x, y, tip }, with `low` and `high` for a whisker.

const PLOT = { width: 360, height: 260, left: 54, right: 342, top: 12, bottom: 214 };

// A round top for an axis of five steps.
function roundTop(most, least) {
  const step = Math.max(most, least) / 5;
  const power = 10 ** Math.floor(Math.log10(step));
  return 5 * power * [1, 2, 4, 5, 10].find((each) => each * power >= step - 1e-9);
}

function axes(x, y, across, up) {
  const { left, right, top, bottom } = PLOT;
  const ticks = [0, 1, 2, 3, 4, 5].map((step) => {
    const [share, value] = [step / 5, (y.top * step) / 5];
    return [
      svg("line", { class: step ? "grid" : "axis", x1: left, x2: right, y1: up(value), y2: up(value) }),
      svg("text", { x: left - 8, y: up(value) + 4, "text-anchor": "end" }, y.format(value)),
      svg("text", { x: across(share), y: bottom + 18, "text-anchor": "middle" }, x.format(share)),
    ];
  });
  const label = { class: "label", "text-anchor": "middle" };
  return [
    ticks,
    svg("text", { ...label, x: (left + right) / 2, y: bottom + 40 }, x.label),
    svg("text", { ...label, transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)` }, y.label),
  ];
}

function lineMarks(points, across, up, radius) {
  return [
    svg("polyline", { points: points.map(({ x, y }) => `${across(x)},${up(y)}`).join(" ") }),
    points.map(({ x, y, low, high, tip }) => [
      low != null && svg("line", { class: "whisker", x1: across(x), x2: across(x), y1: up(low), y2: up(high) }),
      svg("circle", { cx: across(x), cy: up(y), r: radius }, svg("title", {}, tip)),
    ]),
  ];
}

function barMarks(points, across, up, side) {
  const room = (across(0.1) - across(0)) * 0.85;
  const width = room / report.runs.length;
  return points.map(({ x, y, tip }) =>
    svg("rect", { x: across(x) - room / 2 + side * width, y: up(y), width, height: up(0) - up(y) }, svg("title", {}, tip)),
  );
}

function chart({ title, caption, x, y, points, bars, diagonal, radius = 4 }) {
  const series = report.runs.map(points);
  const most = Math.max(0, ...series.flat().map((point) => point.high ?? point.y));
  const scale = { ...y, top: roundTop(most, y.least) };
  const across = (value) => PLOT.left + value * (PLOT.right - PLOT.left);
  const up = (value) => PLOT.bottom - (value / scale.top) * (PLOT.bottom - PLOT.top);
  const drawing = svg(
    "svg",
    { viewBox: `0 0 ${PLOT.width} ${PLOT.height}`, role: "img", "aria-label": `${y.label} against ${x.label}` },
    axes(x, scale, across, up),
    diagonal && svg("line", { class: "ideal", x1: across(0), y1: up(0), x2: across(1), y2: up(1) }),
    series.map((own, side) =>
      svg("g", { class: `series side${side}` }, bars ? barMarks(own, across, up, side) : lineMarks(own, across, up, radius)),
    ),
  );
  const legend = el("span", series.map((own, side) => own.length > 0 && badge(side)));
  return el("figure.card", el("h3", title, legend), drawing, el("figcaption.note", caption));
}

const reliabilityChart = () =>
  chart({
    title: "Reliability",
    caption: "Does confidence mean what it says? Points below the dashed line are overconfident. Whiskers are 95% intervals.",
    x: { label: "Stated confidence", format: percent },
    y: { label: "Answers that were right", format: percent, least: 1 },
    diagonal: true,
    points: (run) =>
      (run.calibration?.reliability ?? []).map(([x, y, count, low, high]) => (
        { x, y, low, high, tip: `Said ${percent(x)}, was right ${percent(y)}: ${counted(count, "problem")}` }
      )),
  });

const riskChart = () =>
  chart({
    title: "Risk against coverage",
    caption: "Keep only the most confident answers: how many of those are wrong? Lower is better.",
    x: { label: "Coverage: problems kept", format: percent },
    y: { label: "Risk: kept but wrong", format: percent, least: 0.05 },
    radius: 2.5,
    points: (run) =>
      (run.calibration?.risk_coverage ?? []).map(([x, y]) => (
        { x, y, tip: `Keep ${percent(x)}, and ${percent(y, 1)} of those are wrong` }
      )),
  });

const confidenceChart = () =>
  chart({
    title: "Spread of confidence",
    caption: "How sure the answers were. Whether that was deserved takes gold answers to tell.",
    x: { label: "Stated confidence", format: percent },
    y: { label: "Share of problems", format: percent, least: 0.05 },
    bars: true,
    points: (run) => run.confidences.map(([x, y]) => ({ x, y, tip: `${percent(y, 1)} of problems` })),
  });

const effortChart = () =>
  chart({
    title: "Tokens against difficulty",
    caption: "Did effort go to the problems that looked hard? Points are medians, and whiskers span the middle half.",
    x: { label: "Difficulty, judged before solving", format: (x) => number(x, 1) },
    y: { label: "Tokens generated", format: (y) => y.toLocaleString("en", { notation: "compact" }), least: 5 },
    points: (run) =>
      run.effort.map(([x, y, count, low, high]) => (
        { x, y, low, high, tip: `Difficulty ${number(x, 2)}, ${number(y)} tokens: ${counted(count, "problem")}` }
      )),
  });

function drawCharts() {
  show(
    byId("charts"),
    report.runs.some((run) => run.calibration) && [reliabilityChart(), riskChart()],
    report.runs.some((run) => !run.calibration || run.wrong) && confidenceChart(),
    effortChart(),
  );
}
