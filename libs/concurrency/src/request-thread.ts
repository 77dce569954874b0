import { Worker } from 'node:worker_threads';

/** A thread that answers each request with one message, in order. Once it has failed, so does every request. */
export class RequestThread<Request, Reply> {
  private readonly waiting: { resolve: (reply: Reply) => void; reject: (error: unknown) => void }[] = [];
  private readonly worker: Worker;
  private failure?: unknown;

  constructor(url: URL, workerData: unknown, youngHeapMb: number) {
    this.worker = new Worker(url, { workerData, resourceLimits: { maxYoungGenerationSizeMb: youngHeapMb } });
    this.worker.on('message', (reply: Reply) => this.waiting.shift()?.resolve(reply));
    this.worker.on('error', (error) => {
      this.failure = error;
      for (const { reject } of this.waiting.splice(0)) reject(error);
    });
  }

  get waitingCount(): number {
    return this.waiting.length;
  }

  /** The thread gets a copy of all that is not in shared memory. Transferring would slow this thread's typed arrays for good. */
  request(request: Request): Promise<Reply> {
    if (this.failure) return Promise.reject(this.failure);
    this.worker.postMessage(request);
    return new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  async close(): Promise<void> {
    await this.worker.terminate();
  }
}
