// How a sink knows the rows of an unbounded join after a restore. They come out as rows meet, and the inputs may meet in
// another order the second time. But each input alone comes in the same order, so the join has emitted a row exactly if it
// has had every row that it was made from. So a row carries those rows' places, and a result says how far the join had
// come in each input: its coverage. A sink keeps the coverages that it has had, of which only a restore makes more than one.
//
// A place is three doubles: a hash of its channel and the ports that it came through, the input's number, and the line.

import type { Vector } from '@tidemark/formats';
import { allRows, bytesAt, VectorBuilder } from '@tidemark/formats';
import type { Coverage, Provenance } from './provenance.ts';

const PLACE_BYTES = 24;

const viewOf = ({ bytes }: Vector): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

function isWithin(coverage: Coverage, channel: number | string, input: number, line: number): boolean {
  const last = coverage[channel];
  return last !== undefined && (input < last[0] || (input === last[0] && line <= last[1]));
}

function hashChannel(channel: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < channel.length; at++) hash = Math.imul(hash ^ channel.charCodeAt(at), 0x01000193);
  return hash;
}

/** The places of rows that come to a join's port. Without provenance they have none. */
export function listPlaces(provenance: Provenance | undefined, rowCount: number, port: number): Vector {
  const places = new VectorBuilder('bytes', rowCount);
  if (provenance?.joined) places.appendRows(provenance.joined.places, allRows(rowCount));
  else if (provenance) {
    const place = Float64Array.of(0, provenance.input, 0);
    const bytes = new Uint8Array(place.buffer);
    for (const line of provenance.lines) {
      place[2] = line;
      places.appendBytes(bytes);
    }
  }
  places.padTo(rowCount);
  // The same row may come to both ports, or by two branches of a UNION ALL, and does so at different moments.
  const route = hashChannel(`${provenance?.channel} ${port}`);
  const view = viewOf(places);
  for (let at = 0; at < places.offsets[rowCount]; at += PLACE_BYTES)
    view.setFloat64(at, (Math.imul(view.getFloat64(at, true), 0x9e3779b1) ^ route) >>> 0, true);
  return places;
}

export function joinPlaces(left: Vector, lefts: Int32Array, right: Vector, rights: Int32Array): Vector {
  const places = new VectorBuilder('bytes', lefts.length);
  for (let row = 0; row < lefts.length; row++) {
    const second = bytesAt(right, rights[row]);
    places.appendBytes(left.bytes, left.offsets[lefts[row]], left.offsets[lefts[row] + 1]);
    places.reserveBytes(second.length);
    places.bytes.set(second, places.offsets[row + 1]);
    places.offsets[row + 1] += second.length;
  }
  return places;
}

export function extendCoverage(coverage: Coverage, places: Vector, rowCount: number): void {
  const view = viewOf(places);
  for (let at = places.offsets[0]; at < places.offsets[rowCount]; at += PLACE_BYTES) {
    const [channel, input, line] = [
      view.getFloat64(at, true),
      view.getFloat64(at + 8, true),
      view.getFloat64(at + 16, true),
    ];
    if (!isWithin(coverage, channel, input, line)) coverage[channel] = [input, line];
  }
}

/** Tells the rows that the join had emitted by the time of one of these coverages. */
export function findCovered(places: Vector, coverages: readonly Coverage[]): (row: number) => boolean {
  const view = viewOf(places);
  const isCovered = (coverage: Coverage, row: number): boolean => {
    for (let at = places.offsets[row]; at < places.offsets[row + 1]; at += PLACE_BYTES)
      if (!isWithin(coverage, view.getFloat64(at, true), view.getFloat64(at + 8, true), view.getFloat64(at + 16, true)))
        return false;
    return true;
  };
  return (row) => coverages.some((coverage) => isCovered(coverage, row));
}

/** The coverages with one more, and without any that another includes. */
export function addCoverage(coverages: readonly Coverage[], added: Coverage): Coverage[] {
  const includes = (outer: Coverage, inner: Coverage): boolean =>
    Object.entries(inner).every(([channel, place]) => isWithin(outer, channel, ...place));
  return coverages.some((known) => includes(known, added))
    ? [...coverages]
    : [...coverages.filter((known) => !includes(added, known)), added];
}
