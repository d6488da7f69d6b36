"""A contender's nodes, set up as its users would have them."""
import os
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from psycopg import sql

from mariadb_server import MariadbServer
from meter import BUILD
from servers import PASSWORD, Farm, Server, run, wait_until
from workloads import Contender

LLR_SETTINGS = {
    "shared_preload_libraries": "llr",
    # Or collection would start only after the short rounds are over.
    "llr.retention": "0",
    # The resolver must not take its own suspension for a node's silence.
    "llr.finish_timeout": "1h",
}

# Records of an earlier run.  Their date keeps them from the collector, as llr.retention would.
OLD_RECORDS = """
    INSERT INTO llr.log
    SELECT format('llr1_%%s_000000000001_%%s_00000000001', split_part((SELECT llr.gid()), '_', 2),
                  lpad(to_hex(n + 1000), 16, '0')),
        now() + '1 day', '{n1}', '{1}', '{1}', ARRAY[n], NULL
    FROM generate_series(1, %s) n"""


class Deployment:
    """Node 0 is a server of this contender's own, and it shares the others."""

    def __init__(self, farm: Farm, name: str, contender: Contender,
                 others: Sequence[Server | MariadbServer],
                 settings: dict[str, str] | None = None) -> None:
        self.contender = contender
        if contender.has_llr:
            settings = {**LLR_SETTINGS, "llr.wait": contender.wait, **(settings or {})}
        self.home = farm.fresh(name, settings)
        self.nodes: list[Server | MariadbServer] = [self.home, *others]
        self.config = farm.directory / f"{name}.conf"
        self.config.write_text(
            f"[llr]\nlast_resource = n0\nwait = {contender.wait}\n[nodes]\n"
            + "".join(f"n{number} = {node.url}\n" for number, node in enumerate(self.nodes)))
        self._resolvers: list[int] = []

        if contender.route == "foreign":
            self._add_foreign_servers()
        elif contender.has_llr:
            run(BUILD / "llr", "--config", self.config, "init")
        if contender.old_records > 0:
            self.home.execute(OLD_RECORDS, contender.old_records)
            self.home.execute("VACUUM ANALYZE llr.log")

    def _add_foreign_servers(self) -> None:
        self.home.execute("CREATE EXTENSION postgres_fdw")
        if self.contender.has_llr:
            self.home.execute("CREATE EXTENSION llr")
        for number, node in enumerate(self.nodes[1:], 1):
            self.home.execute(sql.SQL("""
                CREATE SERVER {name} FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '127.0.0.1',
                    port {port}, dbname 'bench', sslmode 'disable', parallel_commit 'on');
                CREATE USER MAPPING FOR bench SERVER {name}
                    OPTIONS (user 'bench', password {password});
                CREATE SCHEMA {name};
                IMPORT FOREIGN SCHEMA public FROM SERVER {name} INTO {name}""").format(
                    name=sql.Identifier(f"n{number}"), port=str(node.port), password=PASSWORD))
            if self.contender.has_llr:
                self.home.execute("SELECT llr.add_node(%s)", f"n{number}")

    def _signal_resolver(self, number: signal.Signals) -> None:
        for pid in self._resolvers:
            os.kill(pid, number)

    @contextmanager
    def resolver_suspended(self) -> Iterator[None]:
        """Keep the collector's work out of the other contenders' rounds."""
        watch = None
        if self.contender.has_llr:
            wait_until("the resolver runs",
                       lambda: self.home.value("SELECT resolver_running FROM llr.stats"))
            self._resolvers = [self.home.value("SELECT resolver_pid FROM llr.stats")]
            if any(isinstance(node, MariadbServer) for node in self.nodes):
                # Only this collects the records of such a node.
                watch = subprocess.Popen(
                    [BUILD / "llr", "--config", self.config, "recover", "--watch"],
                    stdout=subprocess.DEVNULL)
                self._resolvers.append(watch.pid)
        self._signal_resolver(signal.SIGSTOP)
        try:
            yield
        finally:
            self._signal_resolver(signal.SIGCONT)
            self._resolvers = []
            if watch is not None:
                watch.kill()
                watch.wait()

    @contextmanager
    def resolver_resumed(self) -> Iterator[None]:
        self._signal_resolver(signal.SIGCONT)
        try:
            yield
        finally:
            self._signal_resolver(signal.SIGSTOP)
