"""A load generator: bench/load, or BitronixLoad.

Its plan has a line for each transaction, with tabs between the steps.  A step is r (read), w
(write) or p (prepare early), a node's number, a space, and SQL.  For each ? a client draws a key
from its own share of the rows.

Given a line with a number of seconds, it runs a round and answers with the time that it took.
Given an empty line, it answers with two numbers for each transaction of that round: its line in
the plan, and the microseconds that its commit took.
"""
import subprocess
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from tempfile import TemporaryDirectory

from deployment import Deployment
from meter import BUILD, Meter
from servers import BenchError
from workloads import ROWS, Contender, Step, Transaction, Workload


def plan_step(contender: Contender, step: Step) -> str:
    action = "w" if step.writes else "r"
    sql = step.sql.format(schema="")
    if contender.route == "direct" or step.node == 0:
        return f"{action}{step.node} {sql}"
    if contender.route == "foreign":
        return f"{action}0 " + step.sql.format(schema=f"n{step.node}.")
    if step.writes:
        return f"w0 SELECT llr.exec('n{step.node}', '{sql}')"
    return f"r0 SELECT * FROM llr.query('n{step.node}', '{sql}') AS t (balance bigint)"


def plan_steps(contender: Contender, transaction: Transaction) -> Iterator[str]:
    others_wrote = False
    for step in transaction:
        if contender.early and step.node == 0 and others_wrote:
            yield "p0 " if contender.driver == "library" else "w0 SELECT llr.prepare()"
        others_wrote |= step.writes and step.node != 0
        yield plan_step(contender, step)


class Generator:
    def __init__(self, deployment: Deployment, workload: Workload, meter: Meter) -> None:
        self.deployment = deployment
        self._workload = workload
        self.transactions = 0
        self.writes: Counter[int] = Counter()  # for each node, those that were said to commit

        contender = deployment.contender
        program = (["java", f"@{BUILD}/bench/bitronix"] if contender.driver == "bitronix"
                   else [f"{BUILD}/bench/load", contender.driver])
        plan = "\n".join("\t".join(plan_steps(contender, each)) for each in workload.transactions)
        nodes = deployment.nodes if contender.route == "direct" else [deployment.home]
        self._directory = TemporaryDirectory(dir=deployment.config.parent)
        self._process = subprocess.Popen(
            [*program, plan, str(workload.clients), str(ROWS), *(node.url for node in nodes)],
            cwd=self._directory.name,
            env={**meter.environment, "LLR_CONFIG": str(deployment.config)},
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.pid = self._process.pid

    def _ask(self, line: str) -> str:
        assert self._process.stdin is not None and self._process.stdout is not None
        with suppress(BrokenPipeError):
            print(line, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        if not answer:
            raise BenchError(f"{self.deployment.contender.title} failed")
        return answer

    def run(self, seconds: float) -> float:
        return float(self._ask(str(seconds)))

    def take_commit_times(self) -> list[int]:
        """In microseconds.  Call it once after each run()."""
        numbers = [int(word) for word in self._ask("").split()]
        for line, count in Counter(numbers[0::2]).items():
            self.transactions += count
            for step in self._workload.transactions[line]:
                self.writes[step.node] += count * step.writes
        return numbers[1::2]

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()
        self._directory.cleanup()
