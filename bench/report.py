"""The results as Markdown."""
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from statistics import median, quantiles
from typing import NamedTuple

from rounds import Comparison
from upkeep import LogSample
from workloads import CONDITIONS, CONTENDERS, TARGET_WORKLOADS, WORKLOADS


class Spread(NamedTuple):
    """A median between its quartiles."""
    low: float
    middle: float
    high: float

    def __str__(self) -> str:
        return f"{self.middle:.2f} ({self.low:.2f}-{self.high:.2f})"


def spread(values: list[float]) -> Spread:
    return Spread(*(quantiles(values, method="inclusive") if len(values) > 1 else values * 3))


def ratio(comparison: Comparison, contender: str) -> Spread:
    """Its throughput over the baseline's, round by round."""
    baseline = next(iter(comparison.rounds.values()))
    return spread([ours.per_second / theirs.per_second
                   for ours, theirs in zip(comparison.rounds[contender], baseline)])


def table(title: str, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heads, ["---"] + ["--:"] * (len(heads) - 1), *rows]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def details(comparison: Comparison) -> str:
    rows = []
    for name, rounds in comparison.rounds.items():
        per_second, *others = (median(column) for column in zip(*map(astuple, rounds)))
        rows.append([CONTENDERS[name].title, ratio(comparison, name), f"{per_second:,.0f}",
                     *(f"{value:.2f}" for value in others)])
    return table(
        f"`{comparison.workload}`: {WORKLOADS[comparison.workload].title}; "
        + CONDITIONS[comparison.condition].title,
        ["", "Ratio", "Per second", "Commit p50, ms", "Commit p99, ms", "Server CPU, ms",
         "Client CPU, ms", "Forced writes", "Round trips"], rows)


def among(comparisons: list[Comparison], workloads: Sequence[str],
          condition: str) -> list[Comparison]:
    return [each for each in comparisons
            if each.workload in workloads and each.condition == condition]


def summaries(comparisons: list[Comparison], condition: str) -> list[str]:
    """The tables that span several workloads."""
    tables = []
    title = CONDITIONS[condition].title
    if targets := among(comparisons, TARGET_WORKLOADS, condition):
        tables.append(table(
            f"Throughput over tuned two-phase commit; two nodes, {title}",
            ["", *(WORKLOADS[each.workload].title for each in targets)],
            ([CONTENDERS[name].title, *(ratio(each, name) for each in targets)]
             for name in list(targets[0].rounds)[1:])))

    sizes = among(comparisons, ["nodes-3", "nodes-8", "nodes-32"], condition)
    if len(sizes) > 1:
        rows = []
        for name in sizes[0].rounds:
            times = [median(one.commit_p50_ms for one in each.rounds[name]) for each in sizes]
            rows.append([CONTENDERS[name].title,
                         *(f"{value:.2f}" for value in [*times, times[-1] / times[0]])])
        tables.append(table(
            f"Commit p50 in ms; {title}",
            ["", *(WORKLOADS[each.workload].title for each in sizes), "Last over first"], rows))
    return tables


def recovery(condition: str, seconds: dict[int, list[float]]) -> str:
    return table(
        f"`recovery`: {CONDITIONS[condition].title}", ["Branches", "Seconds", "ms for each"],
        ([f"{count:,}", spread(times), f"{1000 * median(times) / count:.3f}"]
         for count, times in seconds.items()))


def log_size(condition: str, samples: list[LogSample]) -> str:
    return table(
        f"`log-size`: 16 clients; {CONDITIONS[condition].title}",
        ["Seconds", "Commits so far", "Records", "MB, with the index"],
        ([f"{each.seconds:.0f}", f"{each.commits:,}", f"{each.records:,}", f"{each.size / 1e6:.1f}"]
         for each in samples))


def pauses(condition: str, rounds: list[tuple[int, list[int]]]) -> str:
    rows = []
    for taken, times in rounds:
        times = sorted(times)
        rows.append([taken, len(times), *(f"{times[int(share * (len(times) - 1))] / 1000:.1f}"
                                          for share in (0.5, 0.99, 1))])
    return table(f"`snapshot`: 16 clients; {CONDITIONS[condition].title}",
                 ["Snapshots", "Commits", "Commit p50, ms", "p99", "Slowest"], rows)
