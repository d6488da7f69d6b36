"""One workload: its contenders take turns, in short rounds."""
import math
import random
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

from deployment import Deployment
from generator import Generator
from mariadb_server import MariadbServer
from meter import Meter, family_cpu_seconds, own_cpu_seconds
from servers import BenchError, Farm, Server, wait_until
from workloads import CONDITIONS, CONTENDERS, TOTAL, WORKLOADS

JVM_WARM_UP_ROUNDS = 10
WARM_UP_TRANSACTIONS = 30  # for each client


@dataclass(frozen=True)
class Round:
    per_second: float
    commit_p50_ms: float
    commit_p99_ms: float
    # The rest are for each transaction.
    server_cpu_ms: float
    client_cpu_ms: float
    forced_writes: float
    round_trips: float


@dataclass(frozen=True)
class Comparison:
    workload: str
    condition: str
    # For each contender, the baseline first.  Rounds with the same index ran close in time.
    rounds: dict[str, list[Round]]


def percentile(ordered: list[int], fraction: float) -> int:
    return ordered[math.ceil(fraction * len(ordered)) - 1]


def read_usage(generator: Generator, meter: Meter) -> tuple[float, ...]:
    return (1000 * sum(family_cpu_seconds(node.pid) for node in generator.deployment.nodes),
            1000 * own_cpu_seconds(generator.pid), *meter.counts())


def wait_for_phase_two(deployment: Deployment) -> None:
    for node in deployment.nodes[1:]:
        wait_until("phase two is over",
                   lambda: node.value("SELECT count(*) = 0 FROM pg_prepared_xacts"))


def run_round(generator: Generator, meter: Meter, seconds: float) -> Round:
    deployment = generator.deployment
    before = read_usage(generator, meter)
    with deployment.resolver_resumed():
        elapsed = generator.run(seconds)
        if deployment.contender.wait == "decision":
            wait_for_phase_two(deployment)
    after = read_usage(generator, meter)
    times = sorted(generator.take_commit_times())
    return Round(len(times) / elapsed,
                 percentile(times, 0.5) / 1000, percentile(times, 0.99) / 1000,
                 *((end - start) / len(times) for start, end in zip(before, after)))


def warm_up(generator: Generator, meter: Meter, seconds: float, clients: int) -> None:
    """Until the connections that open on first use are open, and the JVM has compiled."""
    if generator.deployment.contender.driver == "bitronix":
        seconds *= JVM_WARM_UP_ROUNDS
    while generator.transactions < WARM_UP_TRANSACTIONS * clients:
        run_round(generator, meter, seconds)


def check_totals(generators: list[Generator]) -> None:
    """Every write that was counted must be in the data, and no other."""
    for generator in generators:
        for number, node in enumerate(generator.deployment.nodes):
            expected = sum(each.writes[number] for each in generators
                           if node in each.deployment.nodes)
            found = node.value(TOTAL)
            if found != expected:
                raise BenchError(f"{node.directory.name} has {found} writes, not {expected}")


def compare(farm: Farm, name: str, contenders: list[str], conditions: list[str], count: int,
            seconds: float) -> list[Comparison]:
    workload = WORKLOADS[name]
    other_names = [f"node-{number}" for number in range(1, workload.node_count)]
    farm.meter.impose(CONDITIONS["0ms"])
    if not workload.mariadb:
        farm.keep_only({*other_names, *contenders})
        return compare_on(farm, [farm.fresh(each) for each in other_names], name, contenders,
                          conditions, count, seconds)

    # The meter delays the requests of a process that has one client, which MariaDB is not.
    conditions = [each for each in conditions if CONDITIONS[each].network_delay_us == 0]
    if not conditions:
        return []
    farm.keep_only(set(contenders))
    server = MariadbServer(farm.directory / "mariadb", farm.meter)
    try:
        return compare_on(farm, [server], name, contenders, conditions, count, seconds)
    finally:
        server.destroy()


def compare_on(farm: Farm, others: Sequence[Server | MariadbServer], name: str,
               contenders: list[str], conditions: list[str], count: int,
               seconds: float) -> list[Comparison]:
    workload = WORKLOADS[name]
    deployments = {each: Deployment(farm, each, CONTENDERS[each], others) for each in contenders}
    comparisons = [Comparison(name, condition, {each: [] for each in contenders})
                   for condition in conditions]
    for server in [*others, *(deployment.home for deployment in deployments.values())]:
        forced_before = farm.meter.counts()[0]
        server.checkpoint()
        if farm.meter.counts()[0] == forced_before:
            raise BenchError("the meter does not see the servers' forced writes")

    with ExitStack() as running:
        generators = {
            each: running.enter_context(closing(Generator(deployments[each], workload, farm.meter)))
            for each in contenders}
        with ExitStack() as suspended:
            for each in contenders:
                suspended.enter_context(deployments[each].resolver_suspended())
            for each in contenders:
                warm_up(generators[each], farm.meter, seconds, workload.clients)
            for comparison in comparisons:
                print(f"{name}, {comparison.condition}", file=sys.stderr)
                farm.meter.impose(CONDITIONS[comparison.condition])
                for number in range(count):
                    for each in random.Random(number).sample(contenders, len(contenders)):
                        comparison.rounds[each].append(
                            run_round(generators[each], farm.meter, seconds))
        check_totals(list(generators.values()))
    farm.meter.impose(CONDITIONS["0ms"])
    for deployment in deployments.values():
        deployment.home.drop_database()
    return comparisons
