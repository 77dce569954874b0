// Puts a graph in layers, each node after its inputs. An edge that skips layers gets a place of its own in each of them,
// so that it never runs behind a node.

export interface Vertex {
  id: string;
  inputs: readonly string[];
}

/** `across` is the middle of what is there, along its layer. */
export interface Place {
  layer: number;
  across: number;
}

export interface Edge {
  from: string;
  to: string;
  port: number;
  /** Its places in the layers between its ends. */
  bends: Place[];
}

export interface Layout {
  places: Map<string, Place>;
  edges: Edge[];
  layerCount: number;
  breadth: number;
}

interface Item extends Place {
  breadth: number;
  /** In the layer before. */
  parents: Item[];
}

const GAP = 12;
const mean = (items: readonly Item[]): number =>
  items.reduce((sum, { across }) => sum + across, 0) / Math.max(1, items.length);

/** Each item goes as near to the middle of its parents as the others leave room for. */
function spread(items: readonly Item[]): void {
  const ordered = items.toSorted((a, b) => mean(a.parents) - mean(b.parents));
  let free = Number.NEGATIVE_INFINITY;
  let pushed = 0;
  for (const item of ordered) {
    item.across = Math.max(mean(item.parents), free + item.breadth / 2);
    pushed += item.across - mean(item.parents);
    free = item.across + item.breadth / 2 + GAP;
  }
  for (const item of ordered) item.across -= pushed / ordered.length;
}

/** Each vertex must come after its inputs. */
export function layOut(vertices: readonly Vertex[], nodeBreadth: number): Layout {
  const layers: Item[][] = [];
  const add = (layer: number, breadth: number, parents: Item[]): Item => {
    const item = { layer, across: 0, breadth, parents };
    layers[layer] ??= [];
    layers[layer].push(item);
    return item;
  };
  const places = new Map<string, Item>();
  const edges: Edge[] = [];
  for (const { id, inputs } of vertices) {
    const layer = Math.max(-1, ...inputs.map((input) => places.get(input)?.layer ?? -1)) + 1;
    const parents = inputs.map((from, port) => {
      const chain = [places.get(from) as Item];
      for (let next = chain[0].layer + 1; next < layer; next++) chain.push(add(next, 0, chain.slice(-1)));
      edges.push({ from, to: id, port, bends: chain.slice(1) });
      return chain[chain.length - 1];
    });
    places.set(id, add(layer, nodeBreadth, parents));
  }
  for (const items of layers) spread(items);
  const all = layers.flat();
  const least = Math.min(...all.map(({ across, breadth }) => across - breadth / 2));
  for (const item of all) item.across -= least;
  const breadth = Math.max(...all.map((item) => item.across + item.breadth / 2));
  return { places, edges, layerCount: layers.length, breadth };
}
