// The yardstick: UV and PV as one would first write them in Node. Prints each window's totals as JSON.

import { createReadStream, readdirSync } from 'node:fs';
import { join } from 'node:path';

const WINDOW_MS = 300_000;
const [directory] = process.argv.slice(2);
const windows = new Map<number, { users: Set<string>; pages: Map<string, number> }>();

for (const name of readdirSync(directory).sort()) {
  let unfinished = '';
  // Splitting chunks has less overhead than readline, and so is the fairer yardstick.
  for await (const chunk of createReadStream(join(directory, name), { encoding: 'utf8', highWaterMark: 1 << 16 })) {
    const lines = (unfinished + chunk).split('\n');
    unfinished = lines.pop() ?? '';
    for (const line of lines) {
      const event: { user_id: string; page_id: string; event_time: string } = JSON.parse(line);
      const start = Math.floor(Date.parse(event.event_time) / WINDOW_MS) * WINDOW_MS;
      let window = windows.get(start);
      if (!window) {
        window = { users: new Set(), pages: new Map() };
        windows.set(start, window);
      }
      window.users.add(event.user_id);
      window.pages.set(event.page_id, (window.pages.get(event.page_id) ?? 0) + 1);
    }
  }
}

const totals = [...windows].map(([start, { users, pages }]) => ({
  start: new Date(start).toISOString(),
  uv: users.size,
  pv: Object.fromEntries(pages),
}));
console.log(JSON.stringify(totals));
