// `lookup` and the notes need an API server, so Helm is given a mock of one, which holds at most a Secret.

import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { CHART, find, HELM, HELM_ENVIRONMENT, parseManifests, render } from '../src/helm.ts';

const credentialsOf = (manifests) => find(manifests, 'Secret', 'tidemark-credentials');

/** What an API server says of itself, for the kinds that the chart has. */
function discovery() {
  const replies = {
    '/version': { major: '1', minor: '34', gitVersion: 'v1.34.0' },
    '/api': { kind: 'APIVersions', versions: ['v1'] },
    '/apis': { kind: 'APIGroupList', groups: [] },
  };
  for (const { apiVersion: groupVersion, kind } of render()) {
    const [name, version] = groupVersion.split('/');
    const path = version ? `/apis/${groupVersion}` : '/api/v1';
    if (version && !replies[path]) replies['/apis'].groups.push({ name, versions: [{ groupVersion, version }] });
    replies[path] ??= { kind: 'APIResourceList', groupVersion, resources: [] };
    const { resources } = replies[path];
    if (!resources.some((other) => other.kind === kind))
      resources.push({ name: `${kind.toLowerCase()}s`, kind, namespaced: true, verbs: ['get'] });
  }
  return replies;
}

async function helmWithMock(args, secret?) {
  const replies = { ...discovery(), '/api/v1/namespaces/ns/secrets/tidemark-credentials': secret };
  const server = createServer((request, response) => {
    const reply = replies[request.url.split('?')[0]];
    response.writeHead(reply ? 200 : 404, { 'content-type': 'application/json' });
    response.end(JSON.stringify(reply ?? { kind: 'Status', apiVersion: 'v1', reason: 'NotFound', code: 404 }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const folder = mkdtempSync(join(tmpdir(), 'tidemark-helm-'));
  onTestFinished(() => {
    server.close();
    rmSync(folder, { recursive: true });
  });
  const config = {
    'current-context': 'mock',
    contexts: [{ name: 'mock', context: { cluster: 'mock' } }],
    clusters: [{ name: 'mock', cluster: { server: `http://127.0.0.1:${server.address().port}` } }],
  };
  writeFileSync(join(folder, 'config'), JSON.stringify(config));
  const env = { ...HELM_ENVIRONMENT, HOME: folder, KUBECONFIG: join(folder, 'config') };
  return (await promisify(execFile)(HELM, [...args, 'tidemark', CHART, '--namespace', 'ns'], { env })).stdout;
}

test('each install gets passwords of its own', () => {
  const passwords = [render(), render()].flatMap((manifests) => Object.values(credentialsOf(manifests).data).map(atob));
  expect(new Set(passwords).size).toBe(8);
  for (const password of passwords) expect(password).toMatch(/^\w{40}$/);
});

test('an upgrade keeps the passwords, and makes only one that was removed', async () => {
  const installed = credentialsOf(render());
  const { 'admin-token': removed, ...kept } = installed.data;
  const text = await helmWithMock(['template', '--is-upgrade', '--dry-run=server', '--disable-openapi-validation'], {
    ...installed,
    data: kept,
  });
  const { 'admin-token': made, ...others } = credentialsOf(parseManifests(text)).data;
  expect(others).toEqual(kept);
  expect(made).toHaveLength(removed.length);
  expect(made).not.toBe(removed);
});

test.each([
  [[], ['port-forward svc/tidemark-gateway 8641', 'scale deploy/tidemark-worker', 'all run on one node']],
  [
    ['--values', `${CHART}/examples/production.yaml`],
    ['curl https://events.example.com/v1', 'secret tidemark-tokens'],
  ],
])('the notes fit the values, and name only objects that exist: %#', async (args, phrases) => {
  const [text, metadata] = (await helmWithMock(['install', '--dry-run=client', ...args])).split('\nNOTES:\n');
  for (const phrase of phrases) expect(metadata).toContain(phrase);
  const manifests = parseManifests(text.split('\nMANIFEST:\n')[1]);
  for (const [, kind, name] of metadata.matchAll(/ (deploy|svc)\/(\S+)/g))
    expect(find(manifests, kind === 'svc' ? 'Service' : 'Deployment', name)).toBeDefined();
});
