const TIMEOUT_MS = 15_000;

/** A status of 0 means that Tidemark itself gave no answer. */
export class Failure extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

function parseFailure(status: number, body: string): Failure {
  try {
    const { error } = JSON.parse(body);
    if (typeof error === 'string') return new Failure(status, error);
  } catch {
    // Not Tidemark's reply, so it is from a proxy in front of it.
  }
  return new Failure(0, `Something in front of the server answered with status ${status}.`);
}

/** Paths are relative, so that the page works under any prefix. The token travels only in a header. */
export class Client {
  constructor(
    private readonly token?: string,
    private readonly onRefused?: () => void,
  ) {}

  async get<T>(path: string, parse: (text: string) => unknown = JSON.parse): Promise<T> {
    const [reply, body] = await this.exchange(path);
    if (reply.status === 401) this.onRefused?.();
    if (!reply.ok) throw parseFailure(reply.status, body);
    return parse(body) as T;
  }

  private async exchange(path: string): Promise<[Response, string]> {
    try {
      const reply = await fetch(path, {
        headers: this.token ? { authorization: `Bearer ${this.token}` } : {},
        cache: 'no-store',
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
      return [reply, await reply.text()];
    } catch {
      throw new Failure(0, 'The server is not answering.');
    }
  }
}

export function buildPath(pipeline: string, ...rest: string[]): string {
  return ['v1', 'pipelines', pipeline, ...rest].map(encodeURIComponent).join('/');
}

/** What a panel needs to ask for its own data. */
export interface Live {
  client: Client;
  pipeline: string;
  /** The server is away. One poll watches for its return, and the panels rest. */
  isOffline: boolean;
}
