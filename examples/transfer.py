"""Move money from an account on "orders" to the same account on "billing", with psycopg 3.

    python3 transfer.py exec|branch ACCOUNT AMOUNT

$ORDERS_URL leads to the last resource.  The style "branch" also needs $BILLING_URL.
Each database has a table account (id, balance).
"""
import os
import sys
import time
from contextlib import closing
from typing import Any

import psycopg
from psycopg import sql

Connection = psycopg.Connection[Any]

EXIT_STATUS = {"committed": 0, "rolled back": 1, "unknown": 3}


def require_one(rows: int) -> None:
    if rows != 1:
        raise LookupError("there is no such account")


def ask_outcome(gid: str) -> str:
    """Ask on a new connection, for a few seconds."""
    for _ in range(10):
        try:
            with psycopg.connect(os.environ["ORDERS_URL"], connect_timeout=5) as orders:
                [(outcome,)] = orders.execute("SELECT llr.outcome(%s)", [gid])
            if outcome != "in progress":
                return str(outcome)
        except psycopg.Error as error:
            print(error, file=sys.stderr)
        time.sleep(0.2)
    return "unknown"


def withdraw(orders: Connection, account: int, amount: int) -> None:
    statement = "UPDATE account SET balance = balance - %s WHERE id = %s"
    require_one(orders.execute(statement, [amount, account]).rowcount)


def with_exec(orders: Connection, account: int, amount: int) -> tuple[str, str]:
    """One connection.  The server reaches billing, and an ordinary commit covers both."""
    withdraw(orders, account, amount)
    [(rows, gid)] = orders.execute(
        "SELECT llr.exec('billing', 'UPDATE account SET balance = balance + $1 WHERE id = $2',"
        " %s, %s), llr.gid()", [amount, account])
    require_one(rows)
    try:
        orders.commit()
        return "committed", gid
    except psycopg.Error as error:
        print(error, file=sys.stderr)
        return ask_outcome(gid), gid


def with_branch(orders: Connection, account: int, amount: int) -> tuple[str, str]:
    """Two connections.  We prepare billing, and the commit on orders decides."""
    withdraw(orders, account, amount)
    [(branch,)] = orders.execute("SELECT llr.branch('billing')")

    # In autocommit, or psycopg would send a BEGIN ahead of COMMIT PREPARED.
    with closing(psycopg.connect(os.environ["BILLING_URL"], autocommit=True)) as billing:
        billing.execute("BEGIN")
        statement = "UPDATE account SET balance = balance + %s WHERE id = %s"
        require_one(billing.execute(statement, [amount, account]).rowcount)
        vote = billing.execute(sql.SQL("PREPARE TRANSACTION {}").format(branch))
        if vote.statusmessage != "PREPARE TRANSACTION":
            raise psycopg.Error("billing has rolled back")

        try:
            orders.execute("SELECT llr.commit()")
            outcome = "committed"
        except psycopg.Error as error:
            print(error, file=sys.stderr)
            outcome = ask_outcome(branch)

        # Whatever fails from here on, the outcome stands and the resolver finishes the branch.
        try:
            if outcome == "committed":
                billing.execute(sql.SQL("COMMIT PREPARED {}").format(branch))
            elif outcome == "rolled back":
                billing.execute(sql.SQL("ROLLBACK PREPARED {}").format(branch))
        except psycopg.Error as error:
            print(error, file=sys.stderr)
    return outcome, branch


def main(arguments: list[str]) -> int:
    try:
        style, account, amount = arguments
        transfer = {"exec": with_exec, "branch": with_branch}[style]
        numbers = int(account), int(amount)
    except (KeyError, ValueError):
        print(__doc__, file=sys.stderr)
        return 2

    try:
        # Not psycopg's own "with", which would commit once more, perhaps on a lost connection.
        with closing(psycopg.connect(os.environ["ORDERS_URL"])) as orders:
            outcome, gid = transfer(orders, *numbers)
    except (psycopg.Error, LookupError) as error:
        # No commit was sent.  The resolver rolls back anything that was prepared.
        print(error, file=sys.stderr)
        outcome = "rolled back"
    print(f"unknown; ask later with: llr outcome {gid}" if outcome == "unknown" else outcome)
    return EXIT_STATUS[outcome]


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
