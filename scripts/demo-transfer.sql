-- pgbench's transaction, across three servers.  The variables come from llr run -v.
\node accounts
UPDATE pgbench_accounts SET abalance = abalance + :delta WHERE aid = :aid;
\node tellers
UPDATE pgbench_tellers SET tbalance = tbalance + :delta WHERE tid = :tid;
\node ledger
UPDATE pgbench_branches SET bbalance = bbalance + :delta WHERE bid = 1;
INSERT INTO pgbench_history (tid, bid, aid, delta, mtime) VALUES (:tid, 1, :aid, :delta, now());
