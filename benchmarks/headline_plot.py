"""The README's plot: mgv against the best hand-written loop on each recorded set."""

from pathlib import Path

from recorded_tables import DATASETS, replayed

from mgv_llm.apps.bench.plots import USUAL, new_figure

_MARKERS = "osD^vPX*"


def draw(path: Path) -> None:
    figure = new_figure(8.5, 4.4)
    axes, sets = figure.subplots(), replayed("first_runs")
    datasets = dict.fromkeys(each.key.split("/")[1] for each in sets)
    for dataset, marker in zip(datasets, _MARKERS, strict=True):
        leads, shares = zip(
            *(each.versus() for each in sets if each.key.split("/")[1] == dataset), strict=True
        )
        axes.plot(shares, leads, marker, label=DATASETS[dataset], markersize=7)
    axes.axhline(0, color=USUAL, linewidth=1)
    axes.axvline(1, color=USUAL, linewidth=1)
    axes.set(
        title="mgv against the best vote to a lead of 2 (replayed; one mark a model)",
        xscale="log",
        xlabel="share of that vote's cost (left is cheaper)",
        ylabel="points of accuracy over that vote",
    )
    axes.set_xticks([0.6, 0.8, 1, 1.5, 2])
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.grid(alpha=0.25)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig(path)
