"""Throwaway PostgreSQL servers, under the meter."""
import secrets
import shutil
import socket
import subprocess
import time
from pathlib import Path
from typing import Any, Callable

import psycopg
from psycopg import sql

from meter import Meter
from workloads import SCHEMA

# No checkpoint falls in a round.  The rest are defaults, autovacuum included.
SETTINGS = {
    "listen_addresses": "127.0.0.1",
    "max_connections": "250",
    "max_prepared_transactions": "250",
    "shared_buffers": "64MB",
    "checkpoint_timeout": "1d",
    "max_wal_size": "4GB",
    "min_wal_size": "32MB",
}

PASSWORD = secrets.token_hex()
PATIENCE_SECONDS = 120


class BenchError(Exception):
    pass


def run(*command: str | Path) -> None:
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode != 0:
        raise BenchError(f"{command[0]} failed:\n{done.stdout}")


def wait_until(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise BenchError(f"timed out waiting until {what}")
        time.sleep(0.005)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


class Server:
    """Contenders come over TCP.  Our own queries use a Unix socket, which the meter leaves out."""

    def __init__(self, directory: Path, meter: Meter, settings: dict[str, str]) -> None:
        self.directory = directory
        self._connection: psycopg.Connection[Any] | None = None
        password_file = directory.with_suffix(".password")
        password_file.write_text(PASSWORD)
        run("initdb", "--no-sync", "--no-locale", "--encoding=UTF8", "--username=bench",
            "--auth-local=trust", "--auth-host=scram-sha-256", "--pwfile", password_file, directory)

        self.port = free_port()
        self.url = (f"postgresql://127.0.0.1:{self.port}/bench"
                    f"?user=bench&password={PASSWORD}&sslmode=disable")
        settings = {**SETTINGS, "port": str(self.port), "unix_socket_directories": str(directory),
                    **settings}
        with (directory / "postgresql.conf").open("a") as file:
            file.writelines(f"{name} = '{value}'\n" for name, value in settings.items())
        log = directory / "log"
        if subprocess.run(["pg_ctl", "start", "--silent", "--pgdata", directory, "--log", log],
                          env=meter.environment).returncode != 0:
            raise BenchError(f"a server did not start:\n{log.read_text()}")
        self.pid = int((directory / "postmaster.pid").read_text().split()[0])

    def connect(self, database: str = "bench") -> psycopg.Connection[Any]:
        return psycopg.connect(host=str(self.directory), port=self.port, user="bench",
                               dbname=database, autocommit=True)

    def execute(self, statement: str | sql.Composed, *values: object) -> psycopg.Cursor[Any]:
        if self._connection is None:
            self._connection = self.connect()
        return self._connection.execute(statement, values or None)

    def value(self, query: str, *values: object) -> Any:
        [(value,)] = self.execute(query, *values)
        return value

    def checkpoint(self) -> None:
        self.execute("CHECKPOINT")

    def drop_database(self) -> None:
        self._disconnect()
        with self.connect("postgres") as connection:
            connection.execute("DROP DATABASE IF EXISTS bench WITH (FORCE)")

    def reset(self) -> None:
        """Start again with a new database that has the tables."""
        self.drop_database()
        with self.connect("postgres") as connection:
            connection.execute("CREATE DATABASE bench")
        self.execute(SCHEMA)
        self.execute("VACUUM ANALYZE")

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def destroy(self) -> None:
        self._disconnect()
        run("pg_ctl", "stop", "--mode=immediate", "--pgdata", self.directory)
        shutil.rmtree(self.directory)


class Farm:
    """Servers by name, each started when it is first asked for."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.meter = Meter(directory / "meter")
        self._servers: dict[str, Server] = {}

    def fresh(self, name: str, settings: dict[str, str] | None = None) -> Server:
        if name not in self._servers:
            self._servers[name] = Server(self.directory / name, self.meter, settings or {})
        self._servers[name].reset()
        return self._servers[name]

    def keep_only(self, names: set[str]) -> None:
        for name in self._servers.keys() - names:
            self._servers.pop(name).destroy()
