/* Print how node-postgres meets llr, for t/062_drivers.pl: a name and a result on each line. */
'use strict';

const { Client } = require('pg');

/**
 * @param {string} name
 * @param {(orders: Client) => Promise<unknown>} probe
 */
async function show(name, probe) {
  const orders = new Client(process.env.ORDERS_URL);

  await orders.connect();
  console.log(`${name}: ${await probe(orders).catch((error) => error.code)}`);
  await orders.end();
}

/**
 * @param {string} name
 * @param {string} types
 * @param {string} marks
 * @param {unknown[]} values
 */
function echo(name, types, marks, values) {
  const columns = types.split(' ').map((type, index) => `$${index + 1}::${type}`);
  const query = `SELECT * FROM llr.query('billing', 'SELECT ROW(${columns})', ${marks})
    AS t (v text)`;

  return show(name, async (orders) => (await orders.query(query, values)).rows[0].v);
}

/** @param {string} statement */
function afterAnError(statement) {
  return async (orders) => {
    await orders.query('BEGIN; SELECT 1 / 0').catch(() => null);
    return (await orders.query(statement)).command;
  };
}

async function main() {
  await echo('untyped', 'int text text int[]', '$1, $2, $3, $4', [7, "it's", null, [1, 2]]);
  await echo('literal and parameter', 'int text', '7, $1', ['a']);
  await echo('some cast', 'int text', '$1::int, $2', [7, 'a']);
  await echo('buffer', 'bytea', '$1', [Buffer.from([0, 255])]);
  await echo('buffer that is text', 'bytea', '$1', [Buffer.from('\\x41')]);
  await echo('all cast', 'bytea int', '$1::bytea, $2::text', [Buffer.from([0, 255]), 7]);
  await show('commit after an error', afterAnError('COMMIT'));
  await show('llr.commit after an error', afterAnError('SELECT llr.commit()'));
  await show('vote after an error', afterAnError("PREPARE TRANSACTION 'x'"));
}

main();
