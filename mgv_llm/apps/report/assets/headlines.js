// The headline figures of each file, and the paired difference between two.

const tile = (label, value, detail) => el("div.card.tile", el("dt", label), el("dd.value", value), el("dd.note", detail));

function accuracyTile({ accuracy, counts }) {
  const [share, low, high] = accuracy;
  return tile(
    (checking ? "The model's accuracy" : "Accuracy") + (counts.graded < counts.problems ? " on labelled rows" : ""),
    percent(share, 1),
    `${number(counts.right)} of ${number(counts.graded)} right; 95% interval ${percent(low)} to ${percent(high)}`,
  );
}

const wrongTile = ({ likely, interval }) =>
  tile("Wrong answers", `about ${number(likely)}`, interval ? `95% interval ${interval.map((x) => number(x)).join(" to ")}` : "no interval without random labels");

function confidenceTiles({ calibration, counts, mean_confidence, withdrawn }) {
  let basis = "confidence is not calibrated";
  if (withdrawn) basis += ": the labels of this run contradict it";
  else if (counts.calibrated) basis = `calibrated on ${number(counts.calibrated)} of ${number(counts.problems)}`;
  if (!calibration) return tile("Mean confidence", percent(mean_confidence, 1), basis);
  return [
    tile("Calibration error", percent(calibration.ece, 1), `mean gap between confidence and accuracy; ${basis}`),
    tile("AUROC", number(calibration.auroc, 2), "how well confidence tells right from wrong: 0.5 is chance, 1 is perfect"),
  ];
}

function costTile({ amount, currency, rows }, problems) {
  const part = rows < problems ? `, over the ${counted(rows, "row")} priced so` : "";
  return tile("Cost", [money(amount), " ", el("span.note", currency)], `${money(amount / rows)} a problem${part}`);
}

function endingsCard(endings) {
  const line = ([title, advice]) => el("p", el("strong", title), " ", advice);
  return el("div.card.endings", el("h3", "Calls that did not end well"), endings.map(line));
}

function runHeadlines(run, side) {
  const { counts, outcomes } = run;
  const rest = ["withheld", "unanswered", "error"]
    .filter((name) => outcomes[name])
    .map((name) => `${number(outcomes[name])} ${name === "error" ? "failed with an error" : name}`);
  const about = `${counted(counts.problems, "problem")} · controller ${run.controllers.join(", ")} · model ${run.models.join(", ")}`;
  return el(
    "section.run",
    el("h2", badge(side), el("bdi", run.name), " ", el("span.note", about)),
    el(
      "dl.tiles",
      counts.checked > 0 && tile("Proposals in doubt", number(counts.doubted), `of ${number(counts.checked)} checked are more likely wrong than right`),
      run.wrong && wrongTile(run.wrong),
      run.accuracy && accuracyTile(run),
      tile("Answered", percent(counts.answered / counts.problems, 1), rest.join(", ") || "none withheld"),
      tile(
        "Tokens a problem",
        number(run.generated, 1),
        `generated, in ${number(counts.attempts / counts.problems, 1)} attempts; ${number(run.computed)} computed with prompts`,
      ),
      run.costs.map((cost) => costTile(cost, counts.problems)),
      run.escalation && tile("Escalated", percent(run.escalation.share), "went to the larger model"),
      confidenceTiles(run),
    ),
    run.wrong && el("p.saving", el("strong", "Wrong answers: "), run.wrong.sentence),
    run.escalation && el("p.saving", el("strong", "Escalated "), el("bdi", run.escalation.text)),
    run.endings.length > 0 && endingsCard(run.endings),
  );
}

function differenceTile(label, interval, format = (x) => number(x, Math.abs(interval[0]) < 100 ? 1 : 0)) {
  const [mean, low, high] = interval.map((x) => `${x < 0 ? "−" : "+"}${format(Math.abs(x))}`);
  const unclear = interval[1] <= 0 && interval[2] >= 0 ? ": no clear difference" : "";
  return tile(label, mean, `95% interval ${low} to ${high}${unclear}`);
}

function pairedHeadlines({ paired, graded, accuracy, cost, generated, computed, only_a, only_b }) {
  const about = paired ? `paired on the ${counted(paired, "question")} in both files` : "the files have no question in common";
  return el(
    "section.run",
    { id: "paired" },
    el("h2", "A minus B ", el("span.note", about)),
    el(
      "dl.tiles",
      accuracy && differenceTile("Accuracy, in points", accuracy.map((x) => x * 100)),
      // Tokens of two models do not cost the same, so they are compared only where there is no price.
      cost
        ? differenceTile(`Cost a problem, in ${cost.currency}`, cost.interval, money)
        : generated && [differenceTile("Tokens a problem", generated), differenceTile("Tokens with prompts", computed)],
      graded > 0 && [
        tile("Only A is right", number(only_a), `of ${number(graded)} graded in both`),
        tile("Only B is right", number(only_b), `of ${number(graded)} graded in both`),
      ],
    ),
  );
}

function drawHeadlines() {
  show(byId("headlines"), report.runs.map(runHeadlines), comparing && pairedHeadlines(report.comparison));
}
