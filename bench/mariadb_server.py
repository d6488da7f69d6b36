"""A throwaway MariaDB server, under the meter."""
import shutil
import subprocess
from pathlib import Path

from meter import Meter
from servers import PASSWORD, BenchError, free_port, run, wait_until
from workloads import ROWS

SETTINGS = ("--innodb-buffer-pool-size=64M", "--innodb-log-file-size=256M",
            "--innodb-flush-method=fsync", "--innodb-use-native-aio=0")

SCHEMA = f"""
    CREATE TABLE account (id int PRIMARY KEY, balance bigint NOT NULL);
    CREATE TABLE entry (account int NOT NULL);
    INSERT INTO account SELECT seq, 0 FROM seq_0_to_{ROWS}"""


class MariadbServer:
    """Contenders come over TCP.  Our own queries use a Unix socket."""

    def __init__(self, directory: Path, meter: Meter) -> None:
        self.directory = directory
        run("mariadb-install-db", "--no-defaults", "--auth-root-authentication-method=normal",
            "--skip-test-db", "--skip-name-resolve", f"--datadir={directory}", *SETTINGS)
        self.port = free_port()
        self.url = f"mariadb://bench:{PASSWORD}@127.0.0.1:{self.port}/bench"
        self._process = subprocess.Popen(
            ["mariadbd", "--no-defaults", f"--datadir={directory}", f"--socket={directory}/socket",
             "--bind-address=127.0.0.1", f"--port={self.port}", "--skip-name-resolve",
             f"--log-error={directory}/log", *SETTINGS],
            env=meter.environment, stderr=subprocess.DEVNULL)
        self.pid = self._process.pid
        wait_until("MariaDB has started", lambda: self._process.poll() is not None
                   or self._ask("DO 0").returncode == 0)
        self._execute(f"""
            CREATE DATABASE bench; CREATE USER bench@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';
            GRANT ALL ON bench.* TO bench@'127.0.0.1'; USE bench; {SCHEMA}""")

    def _ask(self, statements: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            ["mariadb", "--no-defaults", f"--socket={self.directory}/socket", "--user=root",
             "--batch", "--skip-column-names"], input=statements, capture_output=True, text=True)

    def _execute(self, statements: str) -> str:
        done = self._ask(statements)
        if done.returncode != 0:
            raise BenchError(f"MariaDB failed:\n{done.stderr}")
        return done.stdout

    def value(self, query: str) -> int:
        return int(self._execute(f"USE bench; {query}"))

    def checkpoint(self) -> None:
        """It has no such statement.  A commit shows as well whether the meter sees its log."""
        self._execute("USE bench; BEGIN; INSERT INTO entry VALUES (0); DELETE FROM entry; COMMIT")

    def destroy(self) -> None:
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self.directory)
