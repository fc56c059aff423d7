// Three planes through a cursor, all in millimetres. The animal's left is on the left.
async function unpack(volume) {
  if (!volume) return null;
  const packed = Uint8Array.from(atob(volume.bytes), letter => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const {shape, origin, size} = volume, count = shape[0] * shape[1] * shape[2], wide = bytes.length > count;
  const values = wide ? new Uint16Array(count) : new Uint8Array(count);
  for (let n = 0, last = 0; n < count; n++) {
    values[n] = last + bytes[n] + (wide ? 256 * bytes[count + n] : 0);
    last = values[n];
  }
  const index = (point, axis) => Math.round((point[axis] - origin[axis]) / size[axis]);
  const at = point => {
    const i = index(point, 0), j = index(point, 1), k = index(point, 2);
    const outside = i < 0 || j < 0 || k < 0 || i >= shape[0] || j >= shape[1] || k >= shape[2];
    return outside ? 0 : values[(i * shape[1] + j) * shape[2] + k];
  };
  return {...volume, at, snap: point => point.map((_, axis) => origin[axis] + size[axis] * index(point, axis))};
}

async function startViewer(given) {
  const $ = id => document.getElementById(id), ZOOM = 2;
  const [anatomy, divisions, regions] = await Promise.all([given.anatomy, given.divisions, given.regions].map(unpack));
  const maps = await Promise.all(given.maps.map(async map => (
    {...map, values: await unpack(map.values), clusters: await unpack(map.clusters)})));
  const middle = anatomy.origin.map((start, axis) => start + anatomy.size[axis] * (anatomy.shape[axis] - 1) / 2);
  let map, cursor, threshold = null;  // null shows the table's own clusters

  const statistic = point => map.values.at(point) ? (map.values.at(point) - 32768) * map.step : null;
  const planes = [[1, 2, "P", "A"], [0, 2, "L", "R"], [0, 1, "L", "R"]].map(([across, up, ...sides], axis) => {
    const holder = $("planes").appendChild(document.createElement("div"));
    const canvas = holder.appendChild(document.createElement("canvas"));
    for (const side of sides) holder.appendChild(document.createElement("span")).textContent = side;
    Object.assign(canvas, {width: ZOOM * anatomy.shape[across], height: ZOOM * anatomy.shape[up], tabIndex: 0});
    const aspect = canvas.width / canvas.height;
    Object.assign(holder.style, {flex: `${aspect} 1 0`, maxWidth: `${230 * aspect}px`});
    const pointAt = (x, y, point = [...cursor]) => {
      point[across] = anatomy.origin[across] + anatomy.size[across] * (x / ZOOM - 0.5);
      point[up] = anatomy.origin[up] + anatomy.size[up] * ((canvas.height - y) / ZOOM - 0.5);
      return point;
    };
    const under = event => map.values.snap(pointAt(
      event.offsetX * canvas.width / canvas.clientWidth, event.offsetY * canvas.height / canvas.clientHeight));
    canvas.addEventListener("pointerdown", event => moveTo(under(event)));
    canvas.addEventListener("pointermove", event => event.buttons ? moveTo(under(event)) : describe(under(event)));
    canvas.addEventListener("pointerleave", () => describe(cursor));
    canvas.addEventListener("keydown", event => {
      const moves = {ArrowLeft: [across, -1], ArrowRight: [across, 1], ArrowDown: [up, -1], ArrowUp: [up, 1], PageDown: [axis, -1], PageUp: [axis, 1]};
      if (!moves[event.key]) return;
      const [along, sign] = moves[event.key];
      event.preventDefault();
      moveTo(cursor.map((value, n) => value + (n === along) * sign * map.values.size[n]));
    });
    return {canvas, across, up, pointAt, sides};
  });

  function draw({canvas, across, up, pointAt}) {
    const {width, height} = canvas, context = canvas.getContext("2d"), picture = context.createImageData(width, height);
    const low = threshold ?? map.height, outlined = divisions && $("outlines").checked;
    const point = [...cursor], above = new Uint8Array(width);
    for (let y = 0, n = 0; y < height; y++) {
      for (let x = 0, before = 0; x < width; x++, n += 4) {
        pointAt(x + 0.5, y + 0.5, point);
        const value = statistic(point), grey = anatomy.at(point), label = outlined ? divisions.at(point) : 0;
        const shown = threshold === null ? map.clusters.at(point) : value !== null && value > threshold;
        const share = Math.max(0, Math.min(1, (value - low) / (map.top - low) || 0));
        const colour = shown ? given.colours[Math.round(share * (given.colours.length - 1))] : null;
        const edge = !colour && (label !== before || label !== above[x]);
        for (let part = 0; part < 3; part++) picture.data[n + part] = colour ? colour[part] : edge ? [120, 200, 255][part] : grey;
        picture.data[n + 3] = 255;
        before = above[x] = label;
      }
    }
    context.putImageData(picture, 0, 0);
    const [x, y] = [across, up].map(axis => ZOOM * ((cursor[axis] - anatomy.origin[axis]) / anatomy.size[axis] + 0.5));
    context.strokeStyle = "#3ddc97";
    context.stroke(new Path2D(`M0 ${height - y}H${x - 6}m12 0H${width}M${x} 0V${height - y - 6}m0 12V${height}`));
  }

  function describe(point) {
    const value = statistic(point), cluster = map.clusters.at(point), names = given.bregma ? ["ML", "AP", "DV"] : "xyz";
    const lines = [point.map((mm, axis) => `${names[axis]} ${(Math.abs(mm) < 0.005 ? 0 : mm).toFixed(2)}`).join(", ") + " mm"];
    lines.push(value === null ? "not tested" : `${map.symbol} = ${value.toFixed(2)}` + (cluster ? `, cluster ${cluster}` : ""));
    if (regions) {
      const byMidline = point[0] < regions.midline[0] ? "left" : point[0] > regions.midline[1] ? "right" : "midline";
      const side = regions.sides[regions.at(point)] || byMidline;
      lines[1] += "; " + (regions.at(point) ? `${side} ${regions.names[regions.at(point)]}` : "outside the atlas");
    }
    $("readout").textContent = lines.join("\n");
  }

  function numberScale() {
    const low = threshold ?? map.height, high = Math.max(map.top, low);
    $("scale-numbers").replaceChildren(...[low, (low + high) / 2, high].map((value, place) => Object.assign(
      document.createElement("span"), {textContent: (place ? "" : `${map.symbol} = `) + value.toFixed(1)})));
  }

  // The three planes side by side, with their sides lettered.
  function savePlanes() {
    const ENLARGED = 2, sheet = document.createElement("canvas"), context = sheet.getContext("2d");
    sheet.width = ENLARGED * planes.reduce((sum, plane) => sum + plane.canvas.width, 0);
    sheet.height = ENLARGED * Math.max(...planes.map(plane => plane.canvas.height));
    context.scale(ENLARGED, ENLARGED);
    context.fillRect(0, 0, sheet.width, sheet.height);
    Object.assign(context, {fillStyle: "#eee", font: "14px sans-serif", imageSmoothingEnabled: false});
    let left = 0;
    for (const {canvas, sides} of planes) {
      context.drawImage(canvas, left, 0);
      sides.forEach((side, place) => context.fillText(side, left + canvas.width * (place ? 0.9 : 0.07), 16));
      left += canvas.width;
    }
    download(sheet.toDataURL(), fileName(`${$("contrast").value}, in three planes`, "png"));
  }

  function refresh() {
    planes.forEach(draw);
    describe(cursor);
    numberScale();
    const coarse = given.exact ? "" : " The picture is resampled, so single voxels may be lost.";
    $("notice").className = threshold === null ? "" : "differs";
    $("notice").textContent = threshold === null
      ? `The table's clusters, significant or not: ${map.symbol} from ${map.height.toFixed(2)}.${coarse}`
      : `${map.symbol} > ${threshold.toFixed(2)}: the picture no longer matches the table or its p-values.`;
  }

  function moveTo(point) {
    cursor = point;
    refresh();
  }

  function show(number, point) {
    map = maps[number];
    $("contrast").selectedIndex = number;
    Object.assign($("threshold"), {min: Math.min(0, map.height), max: Math.max(map.top, map.height), value: map.height});
    threshold = null;
    moveTo(point ?? map.start ?? map.values.snap(middle));
  }

  $("scale").style.background = `linear-gradient(to right, ${given.colours.map(colour => `rgb(${colour})`)})`;
  addSaveButton($("buttons"), "PNG", savePlanes);
  $("outlines").parentElement.hidden = !divisions;
  $("outlines").addEventListener("change", refresh);
  $("pinned").addEventListener("change", () => $("viewer").classList.toggle("loose"));
  $("contrast").addEventListener("change", () => show($("contrast").selectedIndex));
  $("reset").addEventListener("click", () => show($("contrast").selectedIndex, cursor));
  $("threshold").addEventListener("input", () => {
    threshold = $("threshold").valueAsNumber;
    refresh();
  });
  for (const row of document.querySelectorAll("tr[data-at]")) {
    const go = () => {
      document.querySelector("tr.chosen")?.classList.remove("chosen");
      row.classList.add("chosen");
      show(+row.closest("section").dataset.contrast, row.dataset.at.split(",").map(Number));
      if ($("viewer").getBoundingClientRect().top < 0) $("viewer").scrollIntoView();
    };
    row.addEventListener("click", go);
    row.addEventListener("keydown", event => event.key === "Enter" && go());
  }
  show(Math.max(0, maps.findIndex(each => each.significant)));
  $("viewer").dataset.ready = "yes";
}

startViewer(data.viewer);
