"""Run the benchmark, and print its results as Markdown.  See docs/benchmark.md."""
import argparse
import json
import os
import platform
import subprocess
import sys
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Callable

import report
import upkeep
from rounds import Comparison, compare
from servers import BenchError, Farm
from workloads import CONDITIONS, CONTENDERS, TARGET_WORKLOADS, WORKLOADS

UPKEEP = ("recovery", "log-size", "snapshot")
RECOVERY_ROUNDS = 3


def names_among(known: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = text.replace(",", " ").split()
        if not names or not set(names) <= set(known):
            raise argparse.ArgumentTypeError(f'"{text}" is not among: {" ".join(known)}')
        return names
    return parse


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", type=names_among(["target", *WORKLOADS, *UPKEEP]),
                        default=[*WORKLOADS, *UPKEEP])
    parser.add_argument("--contenders", type=names_among(CONTENDERS), default=list(CONTENDERS))
    parser.add_argument("--conditions", type=names_among(CONDITIONS), default=list(CONDITIONS))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--round-seconds", type=float, default=1)
    parser.add_argument("--branches", type=int, default=10_000)
    parser.add_argument("--log-seconds", type=float, default=400)
    parser.add_argument("--output", type=Path, help="a directory for the results and the charts")
    options = parser.parse_args()
    if not all(0 < value < 1e6 for value in (
            options.rounds, options.round_seconds, options.branches // 4, options.log_seconds)):
        parser.error("counts and times must be above 0 and under a million; branches, at least 4")
    if "target" in options.workloads:
        options.workloads += TARGET_WORKLOADS
    options.conditions = [each for each in CONDITIONS if each in options.conditions]
    return options


def describe(options: argparse.Namespace) -> str:
    version = subprocess.check_output(["pg_config", "--version"], text=True).strip()
    models = [line.partition(":")[2].strip()
              for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line]
    return (f"{version} on {len(os.sched_getaffinity(0))} cores of "
            f"{models[0] if models else platform.machine()}, with a load average of "
            f"{os.getloadavg()[0]:.1f} at the start.\nMedians of {options.rounds} rounds of "
            f"{options.round_seconds:g} s, with quartiles in brackets. CPU and counts are for "
            "each transaction.\n")


class Results:
    """Printed and saved as they come, so that a failure loses nothing."""

    def __init__(self, directory: Path | None) -> None:
        self.comparisons: list[Comparison] = []
        self._directory = directory
        if directory is not None:
            directory.mkdir(parents=True, exist_ok=True)

    def show(self, text: str) -> None:
        print(text, flush=True)
        if self._directory is not None:
            with (self._directory / "results.md").open("a") as file:
                print(text, file=file)

    def add(self, comparison: Comparison) -> None:
        self.comparisons.append(comparison)
        self.show(report.details(comparison))
        if self._directory is not None:
            (self._directory / "rounds.json").write_text(
                json.dumps([asdict(each) for each in self.comparisons], indent=1))

    def sum_up(self, condition: str) -> None:
        for table in report.summaries(self.comparisons, condition):
            self.show(table)
        targets = report.among(self.comparisons, TARGET_WORKLOADS, condition)
        if targets and self._directory is not None:
            # Only here, so that a run that saves nothing needs no matplotlib.
            import chart
            chart.draw(targets, self._directory / f"chart-{condition}.svg")


def measure_upkeep(farm: Farm, options: argparse.Namespace, results: Results) -> None:
    condition = "2ms" if "2ms" in options.conditions else options.conditions[0]
    if "recovery" in options.workloads:
        print(f"recovery, {condition}", file=sys.stderr)
        seconds: dict[int, list[float]] = {options.branches // part: [] for part in (4, 2, 1)}
        for _ in range(min(options.rounds, RECOVERY_ROUNDS)):
            for count, times in seconds.items():
                times.append(
                    upkeep.time_recovery(farm, CONDITIONS[condition], count, options.branches))
        results.show(report.recovery(condition, seconds))
    if "log-size" in options.workloads:
        print(f"log-size, {condition}", file=sys.stderr)
        results.show(report.log_size(
            condition, upkeep.sample_log_size(farm, CONDITIONS[condition], options.log_seconds)))
    if "snapshot" in options.workloads:
        print(f"snapshot, {condition}", file=sys.stderr)
        results.show(report.pauses(condition, upkeep.time_pauses(
            farm, CONDITIONS[condition], options.rounds * options.round_seconds)))


def measure(farm: Farm, options: argparse.Namespace) -> None:
    results = Results(options.output)
    results.show(describe(options))
    for name, workload in WORKLOADS.items():
        baseline, *rivals = workload.contenders
        chosen = [each for each in workload.contenders if each in options.contenders]
        if name in options.workloads and chosen:
            contenders = [baseline, *(each for each in rivals if each in chosen)]
            for comparison in compare(farm, name, contenders, options.conditions, options.rounds,
                                      options.round_seconds):
                results.add(comparison)
    if not results.comparisons and not set(UPKEEP) & set(options.workloads):
        raise BenchError("none of those contenders takes part in those workloads")
    for condition in options.conditions:
        results.sum_up(condition)
    measure_upkeep(farm, options, results)


def main() -> int:
    options = parse_options()
    with TemporaryDirectory() as directory:
        farm = Farm(Path(directory))
        try:
            measure(farm, options)
        except BenchError as error:
            print(f"The benchmark failed: {error}", file=sys.stderr)
            return 1
        finally:
            farm.keep_only(set())
    return 0


if __name__ == "__main__":
    sys.exit(main())
