"""The main table as a chart."""
from pathlib import Path

from matplotlib import rc_context  # type: ignore[import]
from matplotlib.figure import Figure  # type: ignore[import]

from report import ratio
from rounds import Comparison
from workloads import CONDITIONS, CONTENDERS, WORKLOADS


def colour(name: str) -> str:
    if CONTENDERS[name].has_llr:
        return "#2a6fb0"
    return "#d0d0d0" if CONTENDERS[name].driver == "plain" else "#787878"


def draw(comparisons: list[Comparison], path: Path) -> None:
    """A panel for each workload.  They must have the same contenders and condition."""
    names = list(comparisons[0].rounds)
    figure = Figure(figsize=(2.2 + 2.4 * len(comparisons), 1.1 + 0.28 * len(names)),
                    layout="constrained")
    [panels] = figure.subplots(1, len(comparisons), sharex=True, sharey=True, squeeze=False)

    for panel, comparison in zip(panels, comparisons):
        ratios = [ratio(comparison, name) for name in names]
        bars = panel.barh(
            [CONTENDERS[name].title for name in names], [each.middle for each in ratios],
            xerr=[[max(0, each.middle - each.low) for each in ratios],
                  [max(0, each.high - each.middle) for each in ratios]],
            color=[colour(name) for name in names], error_kw={"linewidth": 0.8})
        panel.bar_label(bars, fmt="%.2f", padding=3, fontsize=8,
                        bbox={"color": "white", "pad": 0.5})
        panel.axvline(1, color="black", linewidth=0.5, zorder=0)
        panel.set_title(WORKLOADS[comparison.workload].title, fontsize=10)
        panel.margins(x=0.2, y=0.02)
        panel.tick_params(left=False, labelsize=9)
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].invert_yaxis()
    figure.supxlabel("Throughput over tuned two-phase commit: median and quartiles\n"
                     f"Two nodes, {CONDITIONS[comparisons[0].condition].title}", fontsize=9)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "llr"}):
        figure.savefig(path, metadata={"Date": None})
