// Draws the page and connects its controls.

document.title = `${report.runs.map((run) => run.name).join(" against ")} · MGV report`;
document.body.classList.toggle("comparing", comparing);
byId("side-choice").hidden = !comparing;

byId("search").addEventListener("input", (event) => change({ search: searchable(event.target.value) }));
byId("side").addEventListener("change", (event) => change({ side: Number(event.target.value) }));
byId("previous").addEventListener("click", () => turnPage(-1));
byId("next").addEventListener("click", () => turnPage(1));
byId("close").addEventListener("click", () => byId("problem").close());

// An open problem has an entry in the history, so that Back closes it and stays in the report.
byId("problem").addEventListener("close", () => history.state?.problem != null && history.back());
addEventListener("popstate", ({ state }) => (state?.problem == null ? byId("problem").close() : showProblem(state.problem)));

drawHeadlines();
drawTriage();
drawCharts();
drawBreakdown();
drawTable();
