import { spawnSync } from 'node:child_process';
import { devNull } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseAllDocuments } from 'yaml';
import { canFetchHelm } from '../../setup/find-programs.mjs';

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
export const CHART = `${ROOT}helm/tidemark`;
export const HELM = canFetchHelm ? `${ROOT}.cache/helm/helm` : 'helm';

export interface Manifest {
  apiVersion: string;
  kind: string;
  metadata: { name: string; namespace?: string; labels?: Record<string, string>; annotations?: Record<string, string> };
  spec?: unknown;
  data?: Record<string, string>;
}

export interface RenderOptions {
  release?: string;
  namespace?: string;
  /** More of Helm's arguments. */
  args?: readonly string[];
}

/** None of the user's settings, so that Helm cannot reach their cluster. */
export const HELM_ENVIRONMENT = { PATH: process.env.PATH, KUBECONFIG: devNull };

/** Runs Helm with `values` as its last values file. Throws what it printed if it fails. */
export function helm(args: readonly string[], values: object = {}): string {
  const { status, stdout, stderr, error } = spawnSync(HELM, [...args, '--values', '-'], {
    input: JSON.stringify(values),
    encoding: 'utf8',
    env: HELM_ENVIRONMENT,
    maxBuffer: 2 ** 26,
  });
  if (error) throw new Error(`Helm did not start; \`npm run test:deploy\` installs it. ${error.message}`);
  if (status !== 0) throw new Error(`helm ${args[0]} failed:\n${stderr}${stdout}`);
  return stdout;
}

export function parseManifests(text: string): Manifest[] {
  // Kubernetes reads YAML 1.1, in which an unquoted `yes` is no string.
  return parseAllDocuments(text, { version: '1.1' }).flatMap((document) => {
    if (document.errors.length > 0) throw document.errors[0];
    return document.toJS() ?? [];
  });
}

export function renderText(values: object = {}, options: RenderOptions = {}): string {
  const { release = 'tidemark', namespace = 'tidemark', args = [] } = options;
  return helm(['template', release, CHART, '--namespace', namespace, ...args], values);
}

/** Every object of the chart, hooks included. */
export function render(values: object = {}, options: RenderOptions = {}): Manifest[] {
  return parseManifests(renderText(values, options));
}

export function find(manifests: readonly Manifest[], kind: string, name: string): Manifest {
  const found = manifests.find((manifest) => manifest.kind === kind && manifest.metadata.name === name);
  if (!found) throw new Error(`there is no ${kind} named ${name} among the manifests.`);
  return found;
}
