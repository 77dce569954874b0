import { createHash, timingSafeEqual } from 'node:crypto';
import { UsageError } from '@tidemark/common';
import type { FastifyRequest } from 'fastify';
import { HttpError } from './http-error.ts';

export type Audience = 'ingest' | 'admin';
export type Tokens = Partial<Record<Audience, string>>;

export const TOKEN_VARIABLES: Readonly<Record<Audience, string>> = {
  ingest: 'TIDEMARK_INGEST_TOKEN',
  admin: 'TIDEMARK_ADMIN_TOKEN',
};

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|\[?::1\]?)$/i.test(host);
}

/** Refuses to offer routes beyond this machine with nothing to guard them. */
export function checkExposure(
  host: string,
  audiences: readonly Audience[],
  tokens: Tokens,
  allowsUnauthenticated: boolean,
): void {
  if (tokens.ingest !== undefined && tokens.ingest === tokens.admin) {
    throw new UsageError(
      'the ingest and admin tokens are the same, so every sender would be an admin.',
      'Give each its own.',
    );
  }
  const needed = audiences.length > 0 || tokens.ingest ? audiences : (['admin'] as const);
  const missing = needed.filter((audience) => !tokens[audience]).map((audience) => TOKEN_VARIABLES[audience]);
  if (isLoopback(host) || allowsUnauthenticated || missing.length === 0) return;
  throw new UsageError(
    `${host} can be reached from other machines, and there is no token.`,
    `Set ${missing.join(' and ')}, or pass --allow-unauthenticated.`,
  );
}

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

/** Without a token, any web page that the user has open could reach a loopback port, by name or by rebinding one. */
function checkNotFromAnotherSite({ headers, hostname }: FastifyRequest, boundHost: string): void {
  const isCrossSite = headers.origin !== undefined && headers.origin.replace(/^https?:\/\//, '') !== headers.host;
  if (!isCrossSite && (isLoopback(hostname) || !isLoopback(boundHost))) return;
  throw new HttpError(
    403,
    'a request from another site, or to another host name, needs a token.',
    'Set one on the service, and send it.',
  );
}

export function guardFor(
  token: string | undefined,
  audience: Audience,
  boundHost: string,
): (request: FastifyRequest) => Promise<void> {
  const expected = token ? digest(token) : undefined;
  return async (request) => {
    if (!expected) return checkNotFromAnotherSite(request, boundHost);
    const given = /^Bearer +(.+)$/i.exec(request.headers.authorization ?? '')?.[1] ?? '';
    if (!timingSafeEqual(digest(given), expected))
      throw new HttpError(401, `this needs the ${audience} token.`, 'Send `Authorization: Bearer TOKEN`.');
  };
}
