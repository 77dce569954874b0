// Node's types leave WebAssembly out, so what is used of it is declared here.
interface Memory {
  readonly buffer: ArrayBuffer;
}
declare const WebAssembly: {
  Module: new (code: Uint8Array) => object;
  Memory: new (pages: { initial: number }) => Memory;
  Instance: new (module: object, imports: object) => { exports: object };
};

const PAGE_BYTES = 64 << 10;

/** More than fit in the 512 GB of addresses that some ARM kernels give a process. */
const AMPLE_MEMORIES = 64;

let hasAmpleAddresses: boolean | undefined;

function unlessOutOfAddresses<Made>(make: () => Made): Made | undefined {
  try {
    return make();
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

/**
 * Makes a memory, or an instance, that the caller can do without. Each reserves 10 GB of addresses. Where those are few, as
 * under `ulimit -v`, it gives undefined, and so leaves them to the modules that have no other choice.
 */
export function makeIfAddressesAllow<Made>(make: () => Made): Made | undefined {
  const reserveMany = (): unknown[] => Array.from({ length: AMPLE_MEMORIES }, () => allocatePages(0));
  hasAmpleAddresses ??= unlessOutOfAddresses(reserveMany) !== undefined;
  return hasAmpleAddresses ? unlessOutOfAddresses(make) : undefined;
}

/** At least so many zeros, which take memory only once they are written. */
export function allocatePages(sizeBytes: number): Memory {
  return new WebAssembly.Memory({ initial: Math.ceil(sizeBytes / PAGE_BYTES) });
}

/** Instances of one module share its compiled code. */
const modules = new Map<string, object>();

/** An instance of one of the modules that the build compiles from a library's `assembly` folder. */
export class WasmInstance<Exports> {
  readonly exports: Exports;
  private readonly memory: Memory;
  private byteView = Buffer.alloc(0);
  private wordView = new Int32Array(0);

  /**
   * `sizeBytes` should be enough for usual work. A page costs nothing until it is used, though V8 counts it towards its next
   * collection. The memory can grow, but that detaches its buffer, which slows all the thread's typed arrays for good.
   */
  constructor(base64: string, sizeBytes: number, imports: object = {}) {
    const module = modules.get(base64) ?? new WebAssembly.Module(Buffer.from(base64, 'base64'));
    modules.set(base64, module);
    this.memory = allocatePages(sizeBytes);
    this.exports = new WebAssembly.Instance(module, { ...imports, env: { memory: this.memory } }).exports as Exports;
  }

  /** Any call that allocates may empty this view and the next, so get them afterwards. */
  get bytes(): Buffer {
    if (this.byteView.length === 0) this.byteView = Buffer.from(this.memory.buffer);
    return this.byteView;
  }

  get words(): Int32Array {
    if (this.wordView.length === 0) this.wordView = new Int32Array(this.memory.buffer);
    return this.wordView;
  }
}
