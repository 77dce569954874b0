import { type Edge, type Layout, layOut, type Place, type Vertex } from './layout.ts';

export const NODE_HEIGHT = 82;
const WIDTHS = { least: 140, most: 190 };
const LAYER_GAP = 36;
/** Leaves room for the outlines of the outermost nodes. */
const MARGIN = 2;
const PORT_GAP = 18;

/** A layout in pixels. Layers run from left to right where they fit, and otherwise downwards. */
export class Drawing {
  readonly nodeWidth: number;
  readonly width: number;
  readonly height: number;
  readonly layout: Layout;
  private readonly isSideways: boolean;
  private readonly nodeDepth: number;

  constructor(
    private readonly vertices: readonly Vertex[],
    availableWidth: number,
  ) {
    const sideways = layOut(vertices, NODE_HEIGHT);
    const fitting = Math.floor((availableWidth - 2 * MARGIN + LAYER_GAP) / sideways.layerCount) - LAYER_GAP;
    this.isSideways = fitting >= WIDTHS.least;
    this.nodeWidth = this.isSideways ? Math.min(fitting, WIDTHS.most) : WIDTHS.least;
    this.nodeDepth = this.isSideways ? this.nodeWidth : NODE_HEIGHT;
    this.layout = this.isSideways ? sideways : layOut(vertices, this.nodeWidth);
    const length = this.findStart(this.layout.layerCount) - LAYER_GAP;
    const [x, y] = this.toPoint(length, this.layout.breadth);
    [this.width, this.height] = [x + MARGIN, y + MARGIN];
  }

  /** A node's top left corner. */
  findCorner(id: string): number[] {
    const { layer, across } = this.findPlace(id);
    return this.toPoint(this.findStart(layer), across - (this.isSideways ? NODE_HEIGHT : this.nodeWidth) / 2);
  }

  /** As the `d` of a path. */
  traceEdge({ from, to, port, bends }: Edge): string {
    const portCount = this.vertices.find(({ id }) => id === to)?.inputs.length ?? 1;
    const offset = (port - (portCount - 1) / 2) * Math.min(PORT_GAP, NODE_HEIGHT / portCount);
    const target = this.findPlace(to);
    const stops = [this.findPlace(from), ...bends, { ...target, across: target.across + offset }];
    const curves = stops.slice(1).map(({ layer, across }, index) => {
      const [end, before] = [this.findStart(layer), stops[index].across];
      const [start, middle] = [end - LAYER_GAP, end - LAYER_GAP / 2];
      const curve = [this.toPoint(middle, before), this.toPoint(middle, across), this.toPoint(end, across)];
      return `${index === 0 ? 'M' : 'L'}${this.toPoint(start, before)} C${curve.join(' ')}`;
    });
    return curves.join(' ');
  }

  private findPlace(id: string): Place {
    return this.layout.places.get(id) as Place;
  }

  private findStart(layer: number): number {
    return layer * (this.nodeDepth + LAYER_GAP);
  }

  private toPoint(along: number, across: number): number[] {
    return (this.isSideways ? [along, across] : [across, along]).map((value) => Math.round(value) + MARGIN);
  }
}
