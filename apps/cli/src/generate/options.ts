import { PRESETS } from '@tidemark/generator';
import { type Command, Option } from 'commander';
import { addCommand } from '../options/add-command.ts';
import { decimal, duration, instant, port, positiveNumber, share, wholeNumber } from '../options/option-values.ts';
import type { Terminal } from '../terminal/terminal.ts';

export function addGenerate(program: Command, terminal: Terminal): void {
  addCommand(
    program,
    'generate [dir]',
    'write made-up events as files (default dir: landing), or to stdout (-)',
    'tidemark generate landing --rate 2000 --late 5% --late-by 8m',
    'tidemark generate landing --count 10M --seed 7',
    'tidemark generate - --preset sensors --count 5',
    'tidemark generate --preset words --listen 9999',
  )
    .addOption(new Option('--preset <name>', 'the kind of event').choices(Object.keys(PRESETS)).default('clicks'))
    .option('--listen <port>', 'in place of files, serve the lines on this port of 127.0.0.1', port)
    .option('--count <n>', 'write this many events at full speed and exit (default: one file a second)', wholeNumber)
    .option('--rate <n>', 'events in each second of event time (clicks: 1000)', positiveNumber)
    .option('--duration <duration>', 'stop after this much event time', duration)
    .option('--per-file <n>', 'with --count, events in each file (default: 1M)', positiveNumber)
    .option('--seed <n>', 'the same seed and start give the same events (default: 1)', wholeNumber)
    .option('--start <time>', 'the first event time (default: now, or with --count 2025-01-01T00:00:00Z)', instant)
    .option('--users <n>', 'how many different visitors (clicks: 100k)', positiveNumber)
    .option('--pages <n>', 'how many different pages (clicks: 1000)', positiveNumber)
    .option('--skew <exponent>', 'page n is visited in proportion to 1/n^exponent; 0 is even (default: 1)', decimal)
    .option('--late <share>', 'the share of events that arrive late, such as 5% (default: 0)', share)
    .option('--late-by <duration>', 'how far in the past their times are (default: 8m)', duration)
    .addOption(new Option('--format <format>', 'how clicks are written (default: jsonl)').choices(['jsonl', 'csv']))
    .action(async (directory, flags) => (await import('../commands/generate.ts')).generate(directory, flags, terminal));
}
