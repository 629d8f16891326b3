// Draws the page and connects its controls.

document.title = `${report.runs.map((run) => run.name).join(" against ")} · MGV report`;
document.body.classList.toggle("comparing", comparing);
byId("side-choice").hidden = !comparing;

byId("search").addEventListener("input", (event) => change({ search: event.target.value.trim().toLowerCase() }));
byId("side").addEventListener("change", (event) => change({ side: Number(event.target.value) }));
byId("previous").addEventListener("click", () => change({ page: view.page - 1 }));
byId("next").addEventListener("click", () => change({ page: view.page + 1 }));
byId("close").addEventListener("click", () => byId("problem").close());

drawHeadlines();
drawTriage();
drawCharts();
drawBreakdown();
drawTable();
