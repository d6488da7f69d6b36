"""The measurements that have no rival: recovery, the size of the log, and a snapshot's pause."""
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass

from psycopg import sql

from deployment import Deployment
from generator import Generator
from meter import BUILD
from servers import BenchError, Farm, Server, run
from workloads import CONDITIONS, LIBRARY, TOTAL, WORKLOADS, Condition

LOG_SAMPLES = 10
SNAPSHOT_GAP_SECONDS = 0.1


@dataclass(frozen=True)
class LogSample:
    seconds: float
    commits: int
    records: int
    size: int


def leave_branches(deployment: Deployment, count: int) -> None:
    """As coordinators would that died in turn just after and just before their decision."""
    home, node = deployment.home, deployment.nodes[1]
    assert isinstance(node, Server)
    for number in range(count):
        home.execute("BEGIN")
        node.execute(sql.SQL("BEGIN; INSERT INTO entry VALUES (1); PREPARE TRANSACTION {}").format(
            home.value("SELECT llr.branch('n1')")))
        home.execute("ROLLBACK" if number % 2 else "COMMIT")


def time_recovery(farm: Farm, condition: Condition, branches: int, most: int) -> float:
    """The seconds that "llr recover" takes."""
    farm.meter.impose(CONDITIONS["0ms"])
    farm.keep_only({"recovery", "in-doubt"})
    node = farm.fresh("in-doubt", {"max_prepared_transactions": str(most)})
    deployment = Deployment(farm, "recovery", LIBRARY, [node], {"llr.recovery_interval": "0"})
    leave_branches(deployment, branches)

    farm.meter.impose(condition)
    started = time.monotonic()
    run(BUILD / "llr", "--config", deployment.config, "recover")
    seconds = time.monotonic() - started
    if node.value(TOTAL) != (branches + 1) // 2 or node.value(
            "SELECT count(*) FROM pg_prepared_xacts") != 0:
        raise BenchError("recovery did not end each branch as it was decided")
    return seconds


def sample_log_size(farm: Farm, condition: Condition, seconds: float) -> list[LogSample]:
    """Under steady load, with the default retention."""
    farm.meter.impose(CONDITIONS["0ms"])
    farm.keep_only(set())
    deployment = Deployment(farm, "log-size", LIBRARY, [farm.fresh("node-1")],
                            {"llr.retention": "1min"})
    samples = []
    elapsed, commits = 0.0, 0

    farm.meter.impose(condition)
    with closing(Generator(deployment, WORKLOADS["transfer-16"], farm.meter)) as generator:
        for _ in range(LOG_SAMPLES):
            elapsed += generator.run(seconds / LOG_SAMPLES)
            commits += len(generator.take_commit_times())
            [(records, size)] = deployment.home.execute(
                "SELECT count(*), pg_total_relation_size('llr.log') FROM llr.log")
            samples.append(LogSample(elapsed, commits, records, size))
    return samples


def time_pauses(farm: Farm, condition: Condition, seconds: float) -> list[tuple[int, list[int]]]:
    """A round without snapshots and one with: how many were taken, and each commit's time."""
    farm.meter.impose(CONDITIONS["0ms"])
    farm.keep_only(set())
    deployment = Deployment(farm, "snapshot", LIBRARY, [farm.fresh("node-1")], {})
    rounds = []

    farm.meter.impose(condition)
    with closing(Generator(deployment, WORKLOADS["transfer-16"], farm.meter)) as generator, \
            ThreadPoolExecutor(1) as pool:
        for snapshots in (False, False, True):
            load, taken = pool.submit(generator.run, seconds), 0
            while not wait([load], SNAPSHOT_GAP_SECONDS).done:
                if snapshots:
                    run(BUILD / "llr", "--config", deployment.config, "run", "--snapshot",
                        "/dev/null")
                    taken += 1
            load.result()
            rounds.append((taken, generator.take_commit_times()))
    return rounds[1:]  # the first only warms up
