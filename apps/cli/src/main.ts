import { tuneAllocator } from './allocator-tuning.ts';
import { tuneCollector } from './collector-tuning.ts';
import { CommandScript } from './command-script.ts';

tuneAllocator();
tuneCollector();
await new CommandScript().exports.runCommand(process.argv);
