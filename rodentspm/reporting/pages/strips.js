// Each animal's value, by group. Names are set as text, never as markup.
function shape(parent, kind, attributes, text) {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", kind));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return node;
}

function strip(parent, {scans, groups}, {title, values}) {
  const colours = ["#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
  const levels = [...new Set(groups)], lane = levels.length > 4 ? 46 : 74, left = 52, height = 120;
  const slanted = levels.some(level => level.length * 6 > lane);
  const figure = parent.appendChild(document.createElement("figure"));
  figure.appendChild(document.createElement("figcaption")).textContent = title;
  const svg = shape(figure, "svg", {width: left + lane * levels.length, height: height + (slanted ? 84 : 26), role: "img"});
  const low = Math.min(...values), span = Math.max(...values) - low || Math.abs(low) || 1;
  const y = value => height - 8 - (value - low) / span * (height - 18);
  const power = 10 ** Math.floor(Math.log10(span / 2)), step = power * [5, 2, 1].find(n => n * power <= span / 2 * 1.0001);
  shape(svg, "path", {d: `M${left} 2V${height}h${lane * levels.length}`, stroke: "#666", fill: "none"});
  for (let tick = Math.ceil(low / step); tick * step <= low + span; tick++) {
    shape(svg, "path", {d: `M${left} ${y(tick * step)}h-4`, stroke: "#666"});
    shape(svg, "text", {x: left - 6, y: y(tick * step) + 4, "text-anchor": "end"}, +(tick * step).toPrecision(6));
  }
  levels.forEach((level, number) => {
    const members = [...groups.keys()].filter(scan => groups[scan] === level), x = left + lane * (number + 0.5);
    const mean = members.reduce((sum, scan) => sum + values[scan], 0) / members.length;
    shape(svg, "path", {d: `M${x - lane / 3} ${y(mean)}h${2 * lane / 3}`, stroke: "#222", "stroke-width": 1.5});
    members.forEach((scan, place) => {
      const cx = x + lane / 2 * ((place + 0.5) / members.length - 0.5);
      const dot = shape(svg, "circle", {cx, cy: y(values[scan]), r: 3.5, fill: colours[number % colours.length], opacity: 0.8});
      shape(dot, "title", {}, `${scans[scan]}: ${values[scan]}`);
    });
    const turn = slanted ? {"text-anchor": "end", transform: `rotate(-40 ${x} ${height + 14})`} : {"text-anchor": "middle"};
    const label = shape(svg, "text", {x, y: height + 14, ...turn}, level.length > 18 ? level.slice(0, 17) + "\u2026" : level);
    shape(label, "title", {}, level);
  });
}

function strips(parent, set) {
  set.plots.slice(0, set.open).forEach(plot => strip(parent, set, plot));
  if (set.plots.length <= set.open) return;
  const button = Object.assign(document.createElement("button"), {className: "screen"});
  button.textContent = `Plot ${set.plots.length - set.open} more clusters`;
  parent.after(button);
  button.addEventListener("click", () => {
    set.plots.slice(set.open).forEach(plot => strip(parent, set, plot));
    button.remove();
  });
}

for (const holder of document.querySelectorAll("[data-strips]")) strips(holder, data.strips[holder.dataset.strips]);
if (data.globals) strips(document.getElementById("globals"), data.globals);
if (data.volumes) strips(document.getElementById("volumes"), data.volumes);
