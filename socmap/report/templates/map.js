// The script of map.html. Users' text only ever enters the page as text nodes.
"use strict";

const TILE = 256;
const CLICK_REACH_PX = 9;
const INK = "#1f2a30";
const byId = (id) => document.getElementById(id);

// Unpacking: the reverse of web_map/packing.py.

async function inflated(name) {
  const text = atob(byId(`packed-${name}`).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpackedJson(name) {
  return JSON.parse(new TextDecoder().decode(await inflated(name)));
}

async function unpackedCodes(name) {
  const planes = await inflated(name);
  const count = planes.length / 4;
  const codes = new Int32Array(count);
  for (let i = 0, code = 0; i < count; i++) {
    const low = planes[i] | (planes[count + i] << 8);
    const folded = low | (planes[2 * count + i] << 16) | (planes[3 * count + i] << 24);
    code += (folded >>> 1) ^ -(folded & 1);
    codes[i] = code;
  }
  return codes;
}

// Words and numbers.

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

function section(title, rows) {
  const known = rows.filter(([, text]) => text);
  const terms = known.flatMap(([term, text]) => [element("dt", "", term), element("dd", "", text)]);
  return element("section", "", element("h2", "", title), element("dl", "", ...terms));
}

function fixed(value, decimals) {
  const digits = Math.max(decimals, 0);
  return value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

const rounded = (value) => value.toLocaleString("en", { maximumSignificantDigits: 4 });

/** One value, or two as a range. Null if any is missing. */
function amount(values, unit, write) {
  if (values.some((value) => value === null)) return null;
  return `${values.map(write).join(" to ")} ${unit}`.trim();
}

function totalRows([area, mean, meanSd, total, low, high], layer) {
  const write = (value) => fixed(value, layer.decimals);
  return [
    ["Total", amount([total], "t C", rounded)],
    ["90 % interval", amount([low, high], "t C", rounded)],
    ["Mean", amount([mean], layer.unit, write)],
    ["Standard error", total === null && amount([meanSd], layer.unit, write)],
    ["Mapped area", amount([area], "ha", rounded)],
  ];
}

// The grid. Leaflet's plane is in metres east and north of its top left corner.

class Grid {
  constructor(about) {
    [this.height, this.width] = about.shape;
    [this.cellWidth, this.cellHeight] = about.cell_m;
    this.step = about.step;
    this.transform = about.transform;
    this.lattice = about.lattice;
    this.bounds = L.latLngBounds(this.place(0, 0), this.place(this.width, this.height));
  }

  place(column, row) {
    return L.latLng(-row * this.cellHeight, column * this.cellWidth);
  }

  position(place) {
    return [place.lng / this.cellWidth, -place.lat / this.cellHeight];
  }

  /** Where a position's value lies in a layer's codes, or -1. */
  index(column, row) {
    if (column < 0 || row < 0 || column >= this.width || row >= this.height) return -1;
    const across = Math.ceil(this.width / this.step);
    return Math.floor(row / this.step) * across + Math.floor(column / this.step);
  }

  /** The cell whose value is drawn there, as `shown_cells` chooses it. */
  shownCell(column, row) {
    const shown = (at, count) => Math.min(Math.floor(at / this.step) * this.step + (this.step >> 1), count - 1);
    return [shown(column, this.width), shown(row, this.height)];
  }

  coordinates(column, row) {
    const [west, width, north, height] = this.transform;
    return [west + column * width, north - row * height];
  }

  /** The place on a web map, on which the world runs from 0 to 1 both ways. */
  onWebMap(column, row) {
    const { margin, points, degrees } = this.lattice;
    const split = (at, count) => {
      const scaled = ((at + margin) / (count + 2 * margin)) * (points - 1);
      const whole = Math.min(Math.max(Math.floor(scaled), 0), points - 2);
      return [whole, scaled - whole];
    };
    const [left, across] = split(column, this.width);
    const [top, down] = split(row, this.height);
    const [longitude, latitude] = degrees.map((values) => {
      const along = (first) => values[first] * (1 - across) + values[first + 1] * across;
      return along(top * points + left) * (1 - down) + along((top + 1) * points + left) * down;
    });
    const north = Math.asinh(Math.tan((latitude * Math.PI) / 180));
    return [(longitude + 180) / 360, 0.5 - north / (2 * Math.PI)];
  }
}

/** A plane on which the grid fills the view at zoom 0. Between whole zooms, tiles show seams. */
function fittedPlane(grid, view) {
  const room = (pixels) => Math.max(pixels - 24, 100);
  const across = room(view.clientWidth) / (grid.width * grid.cellWidth);
  const fitted = Math.min(across, room(view.clientHeight) / (grid.height * grid.cellHeight));
  const scale = (zoom) => fitted * 2 ** zoom;
  return L.extend({}, L.CRS.Simple, { scale, zoom: (pixels) => Math.log2(pixels / fitted) });
}

function channels(colour) {
  return [1, 3, 5].map((start) => parseInt(colour.slice(start, start + 2), 16));
}

class Layer {
  constructor(facts, number) {
    Object.assign(this, facts, { number });
  }

  async load() {
    this.loading ??= unpackedCodes(`cells-${this.number}`);
    this.codes = await this.loading;
  }

  value(index) {
    const code = this.codes[index];
    return code ? (code + this.base) / 10 ** this.decimals : null;
  }

  text(index) {
    const value = this.value(index);
    if (this.classes) return this.classes[value]?.[0];
    return amount([value], this.unit, (one) => fixed(one, this.decimals));
  }

  /** A function from a value to its red, green and blue. */
  painter() {
    if (this.classes) {
      const colours = new Map(Object.entries(this.classes).map(([code, one]) => [+code, channels(one[1])]));
      return (value) => colours.get(value) ?? [128, 128, 128];
    }
    const colours = this.colours.map(channels);
    const shades = Array.from({ length: 256 }, (_, shade) => {
      const at = (shade / 255) * (colours.length - 1);
      const below = Math.min(Math.floor(at), colours.length - 2);
      return colours[below].map((part, n) => part + (at - below) * (colours[below + 1][n] - part));
    });
    const [low, high] = [this.stops[0], this.stops.at(-1)];
    return (value) => shades[Math.round(255 * Math.min(Math.max((value - low) / (high - low), 0), 1))];
  }

  legend() {
    if (this.classes) {
      return [...new Map(Object.values(this.classes))].map(([name, colour]) => {
        const patch = element("i", "");
        patch.style.background = colour;
        return element("span", "swatch", patch, name);
      });
    }
    const ramp = element("div", "ramp");
    ramp.style.background = `linear-gradient(to right, ${this.colours.join()})`;
    const [low, high] = [this.stops[0], this.stops.at(-1)];
    const write = (value) => value.toLocaleString("en", { maximumSignificantDigits: 7 });
    const ticks = [`≤ ${write(low)}`, `${write((low + high) / 2)} ${this.unit}`, `≥ ${write(high)}`];
    return [ramp, element("div", "ticks", ...ticks.map((text) => element("span", "", text)))];
  }
}

/** Tiles that `draw(context, corner, across, down)` fills. The last two are a pixel's size in cells. */
function canvasTiles(map, grid, options, draw) {
  const tiles = L.gridLayer({ minZoom: -40, maxZoom: 40, ...options });
  tiles.createTile = ({ x, y, z }) => {
    const canvas = Object.assign(element("canvas", ""), { width: TILE, height: TILE });
    const corner = grid.position(map.unproject([x * TILE, y * TILE], z));
    const metres = 1 / map.options.crs.scale(z);
    draw(canvas.getContext("2d"), corner, metres / grid.cellWidth, metres / grid.cellHeight);
    return canvas;
  };
  return tiles;
}

function cellTiles(map, grid, layer) {
  const paint = layer.painter();
  return canvasTiles(map, grid, { bounds: grid.bounds, zIndex: 2 }, (context, [left, top], across, down) => {
    const image = context.createImageData(TILE, TILE);
    for (let y = 0, at = 0; y < TILE; y++) {
      for (let x = 0; x < TILE; x++, at += 4) {
        const value = layer.value(grid.index(left + (x + 0.5) * across, top + (y + 0.5) * down));
        if (value === null) continue;
        [image.data[at], image.data[at + 1], image.data[at + 2]] = paint(value);
        image.data[at + 3] = 255;
      }
    }
    context.putImageData(image, 0, 0);
  });
}

/** A web map, turned and stretched tile by tile into the run's own system. */
function backgroundTiles(map, grid, source) {
  const options = { zIndex: 1, attribution: source.credit };
  return canvasTiles(map, grid, options, (context, [left, top], across, down) => {
    const at = (x, y) => grid.onWebMap(left + x * across, top + y * down);
    const corners = [at(0, 0), at(TILE, 0), at(0, TILE), at(TILE, TILE)];
    const [[u, v], right, below] = corners;
    const side = Math.hypot(right[0] - u, right[1] - v);
    if (!(side < 0.25)) return;
    const zoom = Math.min(Math.round(-Math.log2(side)), source.deepest);
    const count = 2 ** zoom;
    const steps = [right[0] - u, right[1] - v, below[0] - u, below[1] - v].map((step) => step * count);
    const toPixels = new DOMMatrix([...steps, 0, 0]).inverse();
    const span = (axis) => {
      const ends = corners.map((corner) => Math.floor(corner[axis] * count));
      return [Math.min(...ends), Math.min(Math.max(...ends), Math.min(...ends) + 3)];
    };
    const [[west, east], [north, south]] = [span(0), span(1)];
    for (let y = Math.max(north, 0); y <= Math.min(south, count - 1); y++) {
      for (let x = west; x <= east; x++) {
        const image = new Image();
        image.onload = () => {
          context.setTransform(toPixels.translate((x - u * count) * TILE, (y - v * count) * TILE));
          // Half a pixel more hides the seams.
          context.drawImage(image, 0, 0, TILE + 0.5, TILE + 0.5);
        };
        image.onerror = () => (byId("no-background").hidden = !byId("background").value);
        image.src = `${source.host}/${zoom}/${((x % count) + count) % count}/${y}.png`;
      }
    }
  });
}

// Sites and zones.

function zoneRings(zones, number) {
  return zones.rings[number].map((steps) => {
    const corners = [];
    for (let i = 0, column = 0, row = 0; i < steps.length; i += 2) {
      column += steps[i];
      row += steps[i + 1];
      corners.push([column / zones.parts_of_a_cell, row / zones.parts_of_a_cell]);
    }
    return corners;
  });
}

/** A point is inside if a line from it crosses the rings an odd number of times. */
function encloses(rings, [x, y]) {
  let isInside = false;
  for (const ring of rings) {
    ring.forEach(([x1, y1], n) => {
      const [x0, y0] = ring.at(n - 1);
      if (y0 > y !== y1 > y && x < x0 + ((y - y0) / (y1 - y0)) * (x1 - x0)) isInside = !isInside;
    });
  }
  return isInside;
}

class Page {
  constructor(about, sites, zones) {
    Object.assign(this, { about, sites, zones, grid: new Grid(about) });
    this.layers = about.layers.map((facts, number) => new Layer(facts, number));
    this.outlines = zones.names.map((_, number) => zoneRings(zones, number));
    const crs = fittedPlane(this.grid, byId("map"));
    this.map = L.map("map", { crs, preferCanvas: true, minZoom: -2 });
    this.map.setView(this.grid.bounds.getCenter(), 0);
    this.map.setMaxZoom(Math.max(2, Math.ceil(crs.zoom(100 / this.grid.cellWidth))));
    this.map.attributionControl.setPrefix(false);
    L.control.scale({ imperial: false }).addTo(this.map);
    this.map.on("click", (event) => this.describe(event.latlng));
    this.map.on("popupclose", () => this.marker?.remove());
    this.addShapes();
    this.addControls();
  }

  addShapes() {
    const place = (position) => this.grid.place(...position);
    const line = (color, more) => (rings, number) => {
      const weight = (this.zones.is_part[number] ? 0.7 : 2) + more;
      const corners = rings.map((ring) => ring.map(place));
      return L.polygon(corners, { color, weight, fill: false, interactive: false });
    };
    // Dark on white shows on both ends of a colour scale.
    const lines = [...this.outlines.map(line("#ffffffa0", 1.6)), ...this.outlines.map(line(INK, 0))];
    const radius = this.sites.names.length > 300 ? 2.5 : 4;
    const style = { radius, color: INK, weight: 1, fillColor: "white", fillOpacity: 1, interactive: false };
    const dots = this.sites.names.map((_, n) => L.circleMarker(place(this.sites.places[n]), style));
    for (const [id, shapes] of [["show-zones", lines], ["show-sites", dots]]) {
      const group = L.layerGroup(shapes).addTo(this.map);
      byId(id).parentElement.hidden = !shapes.length;
      byId(id).onchange = () => (byId(id).checked ? group.addTo(this.map) : group.remove());
    }
  }

  addControls() {
    const groups = new Map();
    for (const layer of this.layers) {
      if (!groups.has(layer.target)) {
        const label = layer.target === null ? "Classes" : layer.title;
        groups.set(layer.target, Object.assign(element("optgroup", ""), { label }));
      }
      groups.get(layer.target).append(new Option(layer.title, layer.number));
    }
    byId("layer").append(...groups.values());
    byId("layer").onchange = () => this.show(this.layers[byId("layer").value]);
    byId("opacity").oninput = () => this.cells?.setOpacity(byId("opacity").value / 100);
    byId("background").append(...this.about.backgrounds.map((one, n) => new Option(one.title, n)));
    byId("background").parentElement.hidden = !this.grid.lattice;
    byId("background").onchange = () => this.showBackground(this.about.backgrounds[byId("background").value]);
  }

  showBackground(source) {
    this.background?.remove();
    byId("no-background").hidden = true;
    this.background = source && backgroundTiles(this.map, this.grid, source).addTo(this.map);
    if (source && byId("opacity").value === "100") {
      byId("opacity").value = 70;
      byId("opacity").oninput();
    }
  }

  /** The layers of the chosen target. With a class map on show, the last target stays chosen. */
  parts() {
    return this.layers.filter((layer) => layer.target === this.target);
  }

  /** The chosen target's entry in a list of [target, entry]. */
  own(entries) {
    return new Map(entries).get(this.target);
  }

  async show(layer) {
    this.target = layer.target ?? this.target;
    await layer.load();
    if (layer !== this.layers[byId("layer").value]) return;
    this.cells?.remove();
    this.cells = cellTiles(this.map, this.grid, layer).addTo(this.map);
    byId("opacity").oninput();
    const [mean] = this.parts();
    const subject = layer.target === null || layer === mean ? [] : [mean.title];
    byId("legend").replaceChildren(...subject.map((text) => element("div", "", text)), ...layer.legend());
    const whole = this.own(this.about.wholes);
    byId("whole").replaceChildren(whole ? section(mean.title, totalRows(whole, mean)) : "");
    const verdicts = (this.own(this.about.verdicts) ?? []).map(({ grade, label, text }) =>
      element("li", grade, element("strong", "", `${label}. `), text),
    );
    byId("verdicts").replaceChildren(...verdicts);
    if (this.popup?.isOpen()) await this.describe(this.popup.getLatLng());
  }

  async describe(place) {
    const layers = [...this.parts(), ...this.layers.filter((layer) => layer.target === null)];
    await Promise.all(layers.map((layer) => layer.load()));
    const position = this.grid.position(place);
    const sections = [...this.sitesAt(place), ...this.cellAt(position, layers), ...this.zonesAt(position)];
    const content = element("div", "", ...(sections.length ? sections : [element("h2", "", "Not mapped")]));
    const size = this.map.getSize();
    const options = { maxWidth: Math.min(320, size.x - 110), maxHeight: 0.55 * size.y, autoPanPaddingTopLeft: [50, 8] };
    this.map.closePopup();
    this.popup = L.popup(options).setLatLng(place).setContent(content).openOn(this.map);
    if (this.grid.index(...position) >= 0) {
      const [column, row] = this.grid.shownCell(...position);
      const corners = [this.grid.place(column, row), this.grid.place(column + 1, row + 1)];
      this.marker = L.rectangle(corners, { color: "#d55e00", weight: 2, fill: false, interactive: false });
      this.marker.addTo(this.map);
    }
  }

  cellAt(position, [mean, ...others]) {
    const index = this.grid.index(...position);
    if (mean.value(index) === null) return [];
    const limits = others.filter((layer) => ["q05", "q95"].includes(layer.part));
    const interval = limits.map((layer) => layer.value(index));
    const [column, row] = this.grid.shownCell(...position);
    const [x, y] = this.grid.coordinates(column + 0.5, row + 0.5);
    const found = section(mean.title, [
      ["This cell", mean.text(index)],
      ["90 % interval", limits.length && amount(interval, mean.unit, (one) => fixed(one, mean.decimals))],
      ...others.filter((layer) => !limits.includes(layer)).map((layer) => [layer.title, layer.text(index)]),
    ]);
    const which = this.grid.step > 1 ? "The cells are thinned. These values are of the cell at" : "The cell at";
    found.append(element("p", "note", `${which} x ${x.toFixed(1)}, y ${y.toFixed(1)}`));
    return [found];
  }

  sitesAt(place) {
    if (!byId("show-sites").checked) return [];
    const [mean] = this.parts();
    const write = (value) => fixed(value, mean.decimals);
    const away = (position) => this.map.project(this.grid.place(...position)).distanceTo(this.map.project(place));
    const near = this.sites.names.map((_, n) => [away(this.sites.places[n]), n]).filter(([px]) => px <= CLICK_REACH_PX);
    const nearest = Math.min(...near.map(([px]) => px));
    // Several sites may share one place.
    return near.filter(([px]) => px === nearest).map(([, n]) => {
      const [measured, predicted, low, high] = this.own(this.sites.values)[n];
      return section(`Site ${this.sites.names[n]}`, [
        ["Measured", amount([measured], mean.unit, write) ?? "not for this layer"],
        ["Predicted without it", amount([predicted], mean.unit, write)],
        ["90 % interval", amount([low, high], mean.unit, write)],
      ]);
    });
  }

  zonesAt(position) {
    const figures = this.own(this.zones.values);
    if (!byId("show-zones").checked || !figures) return [];
    const [mean] = this.parts();
    const within = this.outlines.flatMap((rings, n) => (encloses(rings, position) ? [n] : []));
    return within.reverse().map((n) => section(this.zones.names[n], totalRows(figures[n], mean)));
  }
}

/** The page, once its first layer is drawn. */
const ready = Promise.all(["about", "sites", "zones"].map(unpackedJson)).then(async (parts) => {
  // Browsers restore a form on reloading, which would disagree with the map.
  document.querySelectorAll("[type=checkbox]").forEach((box) => (box.checked = true));
  const page = new Page(...parts);
  byId("waiting").remove();
  await page.show(page.layers[0]);
  return page;
});
