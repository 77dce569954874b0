// Node's types leave WebAssembly out, so what is used of it is declared here.
interface Memory {
  readonly buffer: ArrayBuffer;
}
declare const WebAssembly: {
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: { memory: Memory } };
};

/** Instances of one module share its compiled code. */
const modules = new Map<string, object>();

/** An instance of one of the modules that the build compiles from a library's `assembly` folder. */
export class WasmInstance<Exports> {
  readonly exports: Exports;
  private readonly memory: Memory;
  private byteView = Buffer.alloc(0);
  private wordView = new Int32Array(0);

  constructor(base64: string, imports: object = {}) {
    const module = modules.get(base64) ?? new WebAssembly.Module(Buffer.from(base64, 'base64'));
    modules.set(base64, module);
    const { exports } = new WebAssembly.Instance(module, imports);
    this.exports = exports as Exports;
    this.memory = exports.memory;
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
