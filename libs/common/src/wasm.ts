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
    this.memory = new WebAssembly.Memory({ initial: Math.ceil(sizeBytes / PAGE_BYTES) });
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
