// How gateways share a batch. The one with the source's lease, the leader, cuts it into shares: runs of whole inputs.
//
//   leader                      gateway
//     |-- offer ------------------>|   reads, decodes and deals out the share, ahead of its turn
//     |-- turn, with the cursor -->|   appends it and records its positions, under the leader's lease
//     |<------------- outcome -----|
//
// One share of a stream has the turn at a time, in the batch's order. So the logs get what one gateway would have appended,
// and nothing is stored that one gateway would not store.

import type { Lease } from '@tidemark/store';
import type { Cursor } from '../cursor.ts';

/** Gateways share only with those of the same version. */
export const SHARING_VERSION = 1;

/** Names a share. Within one lease, the shares of a stream have rising numbers. */
export interface ShareName {
  stream: string;
  lease: Lease;
  /** The number of its first input. */
  firstInput: number;
}

export interface Offer extends ShareName {
  type: 'offer';
  /** Each input, as its source describes it. */
  inputs: string[];
  arrivalMicros: number;
}

export interface TurnGrant extends ShareName {
  type: 'turn';
  cursor: Cursor;
  replyTo: string;
}

export type Outcome =
  | { type: 'done'; cursor: Cursor; positions: [key: string, position: string | null][] }
  /** The gateway has written nothing, and will not. */
  | { type: 'declined' }
  /** It may have written some of the share, and a write may still be on its way. */
  | { type: 'failed' };

export interface Mailbox {
  /** The messages that have come since the last call. One may come twice. */
  receive(): Promise<string[]>;
  /** Resolves when a message may have come or `signal` aborts, and soon in any case. */
  wait(signal: AbortSignal): Promise<void>;
  close(): void;
}

/** The gateways that decode a pipeline's sources alike. */
export interface Peers {
  /** The addresses of those that take shares now. */
  list(): Promise<string[]>;
  send(address: string, text: string): Promise<void>;
  openMailbox(address: string): Mailbox;
}
