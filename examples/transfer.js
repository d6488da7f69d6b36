/*
 * Move money from an account on "orders" to the same account on "billing", with node-postgres.
 *
 *   node transfer.js exec|branch ACCOUNT AMOUNT
 *
 * $ORDERS_URL leads to the last resource.  The style "branch" also needs $BILLING_URL.
 * Each database has a table account (id, balance).
 */
'use strict';

const { Client } = require('pg');
const { setTimeout: sleep } = require('timers/promises');

/** @typedef {'committed' | 'rolled back' | 'unknown'} Outcome */
/** @typedef {{outcome: Outcome, gid?: string}} Ending */

const EXIT_STATUS = { committed: 0, 'rolled back': 1, unknown: 3 };
const WITHDRAW = 'UPDATE account SET balance = balance - $1 WHERE id = $2';
const DEPOSIT = 'UPDATE account SET balance = balance + $1 WHERE id = $2';

/** @param {Error} error */
function report(error) {
  console.error(error.message);
}

/** @param {number} rows */
function requireOne(rows) {
  if (rows !== 1) throw new Error('there is no such account');
}

/**
 * @template T
 * @param {string | undefined} url
 * @param {(client: Client) => Promise<T>} work
 * @returns {Promise<T>}
 */
async function connected(url, work) {
  const client = new Client({ connectionString: url, connectionTimeoutMillis: 5000 });

  // Without a listener, a lost connection would end the process before it learns the outcome.
  client.on('error', report);
  await client.connect();
  try {
    return await work(client);
  } finally {
    client.end().catch(report);
  }
}

/**
 * Ask on a new connection, for a few seconds.
 * @param {string} gid
 * @returns {Promise<Outcome>}
 */
async function askOutcome(gid) {
  for (let attempt = 0; attempt < 10; attempt++) {
    try {
      const { rows: [{ outcome }] } = await connected(process.env.ORDERS_URL,
        (orders) => orders.query('SELECT llr.outcome($1)', [gid]));
      if (outcome !== 'in progress') return outcome;
    } catch (error) {
      report(error);
    }
    await sleep(200);
  }
  return 'unknown';
}

/**
 * One connection.  The server reaches billing, and an ordinary COMMIT covers both.
 * @param {Client} orders
 * @param {string[]} values the amount and the account
 * @returns {Promise<Ending>}
 */
async function withExec(orders, values) {
  const { rows: [{ count, gid }] } = await orders.query(
    "SELECT llr.exec('billing', $1, $2, $3)::int AS count, llr.gid()", [DEPOSIT, ...values]);

  requireOne(count);
  try {
    const { command } = await orders.query('COMMIT');
    return { outcome: command === 'COMMIT' ? 'committed' : 'rolled back', gid };
  } catch (error) {
    report(error);
    return { outcome: await askOutcome(gid), gid };
  }
}

/**
 * Two connections.  We prepare billing, and the commit on orders decides.
 * @param {Client} orders
 * @param {string[]} values the amount and the account
 * @returns {Promise<Ending>}
 */
async function withBranch(orders, values) {
  const { rows: [{ branch }] } = await orders.query("SELECT llr.branch('billing')");

  return connected(process.env.BILLING_URL, async (billing) => {
    const name = billing.escapeLiteral(branch);

    await billing.query('BEGIN');
    requireOne((await billing.query(DEPOSIT, values)).rowCount);
    const vote = await billing.query(`PREPARE TRANSACTION ${name}`);
    if (vote.command !== 'PREPARE') throw new Error('billing has rolled back');

    /** @type {Outcome} */
    let outcome = 'committed';
    try {
      await orders.query('SELECT llr.commit()');
    } catch (error) {
      report(error);
      outcome = await askOutcome(branch);
    }

    // Whatever fails from here on, the outcome stands and the resolver finishes the branch.
    if (outcome === 'committed') await billing.query(`COMMIT PREPARED ${name}`).catch(report);
    if (outcome === 'rolled back') await billing.query(`ROLLBACK PREPARED ${name}`).catch(report);
    return { outcome, gid: branch };
  });
}

/**
 * @param {string[]} args
 * @returns {Promise<number>} the exit status
 */
async function main(args) {
  const [style, account, amount] = args;
  const transfer = new Map([['exec', withExec], ['branch', withBranch]]).get(style);

  if (!transfer || args.length !== 3) {
    console.error('usage: transfer.js exec|branch ACCOUNT AMOUNT');
    return 2;
  }

  /** @type {Ending} */
  let ending = { outcome: 'rolled back' };
  try {
    ending = await connected(process.env.ORDERS_URL, async (orders) => {
      await orders.query('BEGIN');
      requireOne((await orders.query(WITHDRAW, [amount, account])).rowCount);
      return transfer(orders, [amount, account]);
    });
  } catch (error) {
    // No commit was sent.  The resolver rolls back anything that was prepared.
    report(error);
  }
  const { outcome, gid } = ending;
  console.log(outcome === 'unknown' ? `unknown; ask later with: llr outcome ${gid}` : outcome);
  return EXIT_STATUS[outcome];
}

main(process.argv.slice(2)).then((status) => {
  process.exitCode = status;
});
