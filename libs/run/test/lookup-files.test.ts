import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { Job } from './job.ts';

const RATES = 'SELECT shop, rate FROM events JOIN shops USING (shop)';

function createJob(content, sql, keys = {}) {
  const table = { path: 'shops.csv', ...keys };
  const job = new Job({ schema: { shop: 'string' }, tables: { shops: table }, queries: { q: sql } });
  job.write(table.path, content);
  return job.add([{ shop: 'a' }, { shop: 'b' }]);
}

const readRates = async (content, keys, sql = RATES) =>
  (await createJob(content, sql, keys).run()).map(({ rate }) => rate);

test.each([
  ['shop;rate\na;10,25\nb;2,5\n', {}, [10.25, 2.5]],
  ['shop;rate;other\na;12;1,25\nb;1.300;2\n', {}, [12, 1300]],
  ['shop;rate\na;12\nb;1.300\n', { decimal_mark: '.' }, [12, 1.3]],
  ['shop,rate\na,"1,234.5"\nb,"1,300"\n', {}, [1234.5, 1300]],
  ['Shops;;\n;;\nshop;rate;rate\na;1;x\nb;2;y\n', {}, [1, 2]],
  ['shop,rate\na,x,\nb,y,\n', {}, ['x', 'y']],
  ['Shops\nshop,rate\na,\nb,\n', {}, [null, null]],
  ['shop, rate\na, Porto\nb, " x, y"\n', {}, ['Porto', ' x, y']],
  ['"shop" "rate"\n"1" "a" 1.5\n"2" "b" 2\n', {}, [1.5, 2]],
  ['shop,rate\na,007\nb,12\n', {}, ['007', '12']],
  ['shop,rate\na,9:30\nb,10:00:01.50\n', {}, ['09:30:00', '10:00:01.5']],
  ['shop,rate\na,25/11/2021\nb,01/02/2021\n', {}, ['2021-11-25', '2021-02-01']],
  ['shop,rate,opened,staff\na,1,03/04/2021,"1,300"\nb,2,01/02/2021,1\n', {}, [1, 2]],
  [
    'a,03/04/21\nb,\n',
    { header: false, columns: { shop: 'string', rate: { type: 'date', format: '%m/%d/%y' } } },
    ['2021-03-04', null],
  ],
  [Buffer.from('\ufeffshop\trate\r\na\té\r\nb\t€\r\n', 'utf16le'), {}, ['é', '€']],
  [gzipSync('shop,rate\na,true\nb,false\n'), { path: 'shops.csv.gz' }, [true, false]],
  [Buffer.from('[{"shop":"a","rate":"Köln"},\n{"shop":"b"}]', 'latin1'), { path: 'shops.json' }, ['Köln', null]],
  [
    '{"shop":"a","x":{"y":[1]}}\n{"shop":"b","x":NaN}\n',
    { path: 'shops.jsonl', columns: { shop: 'string', rate: { type: 'long[]', from: 'x.y' } } },
    [[1], null],
  ],
])('a table is read as a source is: %j', async (content, keys, rates) => {
  expect(await readRates(content, keys)).toEqual(rates);
});

test('long keys keep their own rows, and count as distinct', async () => {
  const shops = ['user-0000001', '2eqmvIVgeWWa', 'third'];
  const job = new Job({
    schema: { shop: 'string' },
    tables: { shops: { path: 'shops.csv' } },
    queries: {
      joined: 'SELECT list(rate) AS rates FROM events JOIN shops USING (shop)',
      listed: 'SELECT list(DISTINCT shop) AS shops FROM events',
    },
  });
  job.write('shops.csv', `shop,rate\n${shops.map((shop, rate) => `${shop},${rate}\n`).join('')}`);
  const { joined, listed } = await job.add(shops.map((shop) => ({ shop }))).tables();
  expect(joined).toEqual([{ rates: [0, 1, 2] }]);
  expect(listed).toEqual([{ shops: shops.toSorted() }]);
});

test('a guessed encoding is warned of', async () => {
  const job = createJob(Buffer.from('shop,rate\na,Orléans\n', 'latin1'), RATES);
  expect(await job.run()).toEqual([{ shop: 'a', rate: 'Orléans' }]);
  expect(job.warnings.join()).toContain('Table "shops" is not UTF-8, and was read as Windows-1252, giving "Orléans"');
});

test.each([
  ['shop;rate\na;12\nb;1.300\n', {}, /line 3: rate: "1.300" could have .* set `decimal_mark` on the table/],
  ['shop,rate\na,03/04/2021\n', {}, /line 2: rate: "03\/04\/2021" does not say which of day, month and year/],
  ['shop,rate\na,1\nb,2,5\nc,3\n', {}, /line 3: the row has 3 fields and the header 2/],
  ['shop,cost\na,1\n', { columns: { shop: 'string', rate: 'long' } }, /no column "rate", only shop, cost/],
  ['{"shop":"a"}\n', { path: 'shops.json', columns: { shop: 'string', rate: 'long' } }, /no column "rate", only shop/],
])('%j is refused', (content, keys, message) => expect(readRates(content, keys)).rejects.toThrow(message));

test.each(['2021-01-02', '2021-01-02 10:00:00'])('a range may run from %s to infinity', async (start) => {
  const sql = 'SELECT isinf(rate) AS rate FROM events JOIN shops USING (shop)';
  expect(await readRates(`shop,rate\na,${start}\nb,infinity\n`, {}, sql)).toEqual([false, true]);
});

test('a query that cleans up a column by itself gets its text', async () => {
  const sql = `SELECT replace(s.rate, ',', '')::INT AS rate FROM events JOIN shops s USING (shop)`;
  expect(await readRates('shop,rate\na,"1,300"\nb,2\n', {}, sql)).toEqual([1300, 2]);
});

test('a column whose type no longer fits the stored state is named, and declaring it goes on', async () => {
  const sql = 'SELECT rate, count(*) AS n FROM events JOIN shops USING (shop) GROUP BY ALL';
  const job = createJob('shop,rate\na,1\nb,none\n', sql);
  await job.tables();
  job.write('shops.csv', 'shop,rate\na,1\nb,2\n');
  await expect(job.tables()).rejects.toThrow('shops.rate from VARCHAR to BIGINT');
  job.define({ tables: { shops: { path: 'shops.csv', columns: { shop: 'string', rate: 'string' } } } });
  expect((await job.add([{ shop: 'a' }]).tables()).q).toContainEqual({ rate: '1', n: 2 });
});

test('decimal commas between commas are pointed out, and a declared string keeps them', async () => {
  const content = 'shop,rate\na,"1,2"\nb,"3,4"\n';
  const job = createJob(content, RATES);
  expect((await job.run()).map(({ rate }) => rate)).toEqual([1.2, 3.4]);
  expect(job.warnings).toEqual([expect.stringContaining('has commas in "rate", which were read as decimal marks')]);
  expect(await readRates(content, { columns: { shop: 'string', rate: 'string' } })).toEqual(['1,2', '3,4']);
});
