import { tuneCollector } from './collector-tuning.ts';
import { CommandScript } from './command-script.ts';

tuneCollector();
await new CommandScript().run(process.argv);
