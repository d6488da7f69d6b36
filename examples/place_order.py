"""Store an order in one database and queue its job in another, exactly once.

    python3 place_order.py ORDER_ID ITEM

$ORDERS_URL leads to the last resource, which has a node "queue".  The tables are:

    orders:  CREATE TABLE purchase (id text PRIMARY KEY, item text NOT NULL)
    queue:   CREATE TABLE job (id bigint GENERATED ALWAYS AS IDENTITY, purchase text NOT NULL)

llr makes the order and the job one fact, so the order's key guards both.  The queue needs no key
of its own, and its workers may delete what they have done.  After a lost answer, or after this
program was killed, it is enough to run it again with the same ORDER_ID: the INSERT waits for any
earlier attempt to end, and then either finds its row or takes its place.
"""
import os
import sys
import time

import psycopg

ATTEMPTS = 8


def place(order_id: str, item: str) -> None:
    """One attempt.  Leaving the "with" commits."""
    with psycopg.connect(os.environ["ORDERS_URL"], connect_timeout=5) as orders:
        inserted = orders.execute(
            "INSERT INTO purchase VALUES (%s, %s) ON CONFLICT (id) DO NOTHING", [order_id, item])
        if inserted.rowcount == 1:
            orders.execute(
                "SELECT llr.exec('queue', 'INSERT INTO job (purchase) VALUES ($1)', %s)",
                [order_id])


def main(arguments: list[str]) -> int:
    if len(arguments) != 2:
        print(__doc__, file=sys.stderr)
        return 2
    for attempt in range(ATTEMPTS):
        try:
            place(*arguments)
            print("placed")
            return 0
        except psycopg.Error as error:
            print(error, file=sys.stderr)
            # That class has lost connections, deadlocks and serialization failures.
            if not isinstance(error, psycopg.OperationalError):
                if attempt == 0:
                    print("refused")
                    return 1
                break
        time.sleep(0.02 * 2**attempt)
    print("unknown; run this again with the same id")
    return 3


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
