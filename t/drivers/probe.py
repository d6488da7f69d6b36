"""Print how psycopg meets llr, for t/062_drivers.pl: a name and a result on each line."""
import datetime
import decimal
import os
from contextlib import closing, suppress
from typing import Any, Callable

import psycopg

Connection = psycopg.Connection[Any]


def show(name: str, probe: Callable[[Connection], object]) -> None:
    with closing(psycopg.connect(os.environ["ORDERS_URL"])) as orders:
        try:
            print(f"{name}: {probe(orders)}")
        except psycopg.Error as error:
            print(f"{name}: {error.sqlstate}")


def echo(name: str, types: str, marks: str, *values: object) -> None:
    columns = ", ".join(f"${n}::{each}" for n, each in enumerate(types.split(), 1))
    query = (f"SELECT * FROM llr.query('billing', 'SELECT ROW({columns})', {marks})"
             " AS t (v text)")
    show(name, lambda orders: orders.execute(query, values).fetchall()[0][0])


def commit_twice(orders: Connection) -> str:
    for number in 1, 2:
        with orders.transaction():
            orders.execute("SELECT llr.exec('billing', 'INSERT INTO item VALUES ($1)', %s)",
                           [number])
            orders.execute("SELECT llr.commit()", prepare=True)
    return orders.info.transaction_status.name


def fail(orders: Connection) -> Connection:
    with suppress(psycopg.errors.DivisionByZero):
        orders.execute("SELECT 1 / 0")
    return orders


echo("strings", "int date text", "%s, %s, %s", "7", "2024-02-29", None)
echo("typed", "numeric date bytea int[]", "%s, %s, %s, %s",
     decimal.Decimal("19.90"), datetime.date(2024, 2, 29), b"\0\xff", [1, 2])
echo("number and string", "int text", "%s, %s", 7, "it's")
echo("number and null", "int text", "%s, %s", 7, None)
echo("number and cast string", "int date text", "%s, %s::text, %s::text", 7, "2024-02-29", None)
show("llr.commit twice", commit_twice)
show("commit after an error", lambda orders: fail(orders).commit())
show("llr.commit after an error", lambda orders: fail(orders).execute("SELECT llr.commit()"))
show("vote after an error",
     lambda orders: fail(orders).execute("PREPARE TRANSACTION 'x'").statusmessage)
