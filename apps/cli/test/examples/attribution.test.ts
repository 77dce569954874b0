import { comparable, readParquet } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { aggregate, Example, floorTo, iso, printed, sum } from './example.ts';

const HOUR_MS = 3_600_000;
const LOOK_BACK_MS = HOUR_MS / 2;

test('attribution credits each order to the views of the half hour before it', async () => {
  const example = new Example('attribution');
  const generate = async (stream, ...flags) => {
    await example.tidemark('generate', `landing/${stream}`, '--users', '1500', ...flags);
    return example.files(`landing/${stream}`).flatMap((file) => example.rows(file));
  };
  const views = await generate('views', '--rate', '1', '--count', '4000');
  const orders = await generate('orders', '--preset', 'orders', '--rate', '1', '--count', '4000');
  const output = await example.run('--drain');

  const viewsByUser = new Map();
  for (const view of views) viewsByUser.set(view.user_id, [...(viewsByUser.get(view.user_id) ?? []), view]);
  const credited = orders.map((order) => {
    const led = (viewsByUser.get(order.user_id) ?? []).filter(({ event_time }) => {
      const gapMs = Date.parse(order.event_time) - Date.parse(event_time);
      return gapMs >= 0 && gapMs <= LOOK_BACK_MS;
    });
    return { ...order, pages: led.map(({ page_id }) => page_id) };
  });
  expect(credited.map(({ pages }) => pages.length)).toEqual(expect.arrayContaining([0, 1, 2]));

  const touches = credited.flatMap(({ order_id, pages }) =>
    (pages.length > 0 ? pages : [null]).map((page_id) => ({ order_id, page_id })),
  );
  const written = await readParquet(example.path('output/touches'));
  expect(comparable(written.map(({ order_id, page_id }) => ({ order_id, page_id })))).toEqual(comparable(touches));

  const earnings = aggregate(
    credited,
    ({ event_time, pages }) => ({
      window_start: iso(floorTo(Date.parse(event_time), HOUR_MS)),
      page_id: pages.at(-1) ?? 'direct',
    }),
    (group) => ({ orders: group.length, revenue: sum(group.map(({ amount }) => Math.round(amount * 100))) / 100 }),
  );
  const top = earnings.filter(
    (row) =>
      earnings.filter((other) => other.window_start === row.window_start && other.revenue > row.revenue).length < 5,
  );
  expect(comparable(printed(output, 'top_pages'))).toEqual(comparable(top));
});
