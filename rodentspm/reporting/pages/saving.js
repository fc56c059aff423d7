// Each figure can be saved for a paper: pictures as the PNG or JPEG that the page holds, and plots as SVG.
function download(address, name) {
  const link = Object.assign(document.createElement("a"), {href: address, download: name});
  link.click();
}

function fileName(title, ending) {
  return `${title.replaceAll(">", "over").replace(/[^\p{L}\p{N}]+/gu, "_").replace(/^_|_$/g, "").slice(0, 80)}.${ending}`;
}

function addSaveButton(parent, kind, save) {
  const button = parent.appendChild(document.createElement("button"));
  Object.assign(button, {className: "save screen", textContent: `Save as ${kind}`});
  button.addEventListener("click", save);
}

function saveDrawing(svg, title) {
  const text = new XMLSerializer().serializeToString(svg);
  download(`data:image/svg+xml;charset=utf-8,${encodeURIComponent(text)}`, fileName(title, "svg"));
}

// Names are set as text, never as markup.
function shape(parent, kind, attributes, text) {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", kind));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return node;
}

function drawing(parent, width, height) {
  return shape(parent, "svg", {
    width, height, viewBox: `0 0 ${width} ${height}`, role: "img", "font-family": "Arial, sans-serif", "font-size": 11,
  });
}

// Round values between two ends, of which there are two to five.
function ticksBetween(low, high) {
  const half = (high - low) / 2, power = 10 ** Math.floor(Math.log10(half));
  const step = power * [5, 2, 1].find(factor => factor * power <= half * 1.0001);
  const ticks = [];
  for (let count = Math.ceil(low / step); count * step <= high; count++) ticks.push(+(count * step).toPrecision(6));
  return ticks;
}

// A table of regions as a forest plot with an axis, in the order in which its rows now stand.
function forestDrawing(details) {
  const ROW = 18, TOP = 28, WIDTH = 240, LETTER = 6;
  const rows = [...details.querySelectorAll("tr[data-ends]")];
  const names = rows.map(row => row.cells[0].textContent.trim());
  const ends = rows.map(row => row.dataset.ends.split(",").map(Number));
  const left = 16 + LETTER * Math.max(...names.map(name => name.length)), bottom = TOP + ROW * rows.length;
  const reach = Math.max(...ends.flat().map(Math.abs)) || 1;
  const x = value => left + WIDTH / 2 * (1 + value / reach);
  const svg = drawing(document.createElement("div"), left + WIDTH + 20, bottom + 38);
  shape(svg, "text", {x: 4, y: 14, "font-weight": "bold"}, details.dataset.title);
  shape(svg, "path", {d: `M${x(0)} ${TOP}V${bottom}M${left} ${bottom}h${WIDTH}`, stroke: "#666"});
  ends.forEach(([effect, low, high], number) => {
    const y = TOP + ROW * (number + 0.5);
    shape(svg, "text", {x: left - 8, y: y + 4, "text-anchor": "end"}, names[number]);
    shape(svg, "path", {d: `M${x(low)} ${y}H${x(high)}`, stroke: "#0072b2", "stroke-width": 2});
    shape(svg, "circle", {cx: x(effect), cy: y, r: 3.5, fill: "#0072b2"});
  });
  for (const tick of ticksBetween(-reach, reach)) {
    shape(svg, "path", {d: `M${x(tick)} ${bottom}v4`, stroke: "#666"});
    shape(svg, "text", {x: x(tick), y: bottom + 16, "text-anchor": "middle"}, tick);
  }
  shape(svg, "text", {x: x(0), y: bottom + 32, "text-anchor": "middle"}, details.dataset.axis);
  return svg;
}

for (const picture of document.querySelectorAll("img")) {
  const ending = picture.src.startsWith("data:image/png") ? "png" : "jpg";
  const holder = Object.assign(document.createElement("div"), {className: "picture"});
  picture.replaceWith(holder);
  holder.append(picture);
  addSaveButton(holder, ending.toUpperCase(), () => download(picture.src, fileName(picture.alt, ending)));
}
for (const details of document.querySelectorAll("details[data-title]:has(tr[data-ends])")) {
  addSaveButton(details, "SVG", () => saveDrawing(forestDrawing(details), details.dataset.title));
}
