// The view of a run's frames. viewer.py describes the data. Names reach the page only as text.
"use strict";
(async () => {
  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("frames").textContent);
  const [columns, rows = 1, layers = 1] = data.counts;
  const isLine = data.counts.length === 1;
  const canvas = element("map");
  const context = canvas.getContext("2d");
  const time = element("time");
  const species = element("species");
  const layer = element("layer");
  const PLAYING_MILLISECONDS = 150;
  const LINE = { width: 1000, height: 400, lowest: -0.03, highest: 1.05 };
  let pointer = null;
  let timer = null;

  const bytes = Uint8Array.from(atob(data.shares), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const halves = new DataView(await new Response(stream).arrayBuffer());

  function fromHalf(bits) {
    const exponent = (bits >> 10) & 31;
    const fraction = (bits & 1023) / 1024;
    if (exponent === 31) return NaN;
    const size = exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14;
    return bits >> 15 ? -size : size;
  }

  const depth = () => (layer ? Number(layer.value) : 0);

  // A density as a share of its species' peak. It is not a number outside the habitat.
  function share(which, column, row) {
    const field = Number(time.value) * data.names.length + which;
    const index = ((field * columns + column) * rows + row) * layers + depth();
    return fromHalf(halves.getUint16(2 * index, true)) / data.full;
  }

  const rounded = (value, digits) => String(Number(value.toPrecision(digits)));

  function coordinate(axis, index) {
    const [low, high] = data.extent[axis];
    const step = (high - low) / (data.counts[axis] - 1);
    const decimals = Math.min(Math.max(2 - Math.floor(Math.log10(step)), 0), 20);
    return `${"xyz"[axis]} = ${Number((low + index * step).toFixed(decimals))}${data.unit}`;
  }

  function shade(image, pixel, value) {
    const first = 3 * Math.round(255 * Math.min(Math.max(value, 0), 1));
    image.data.set([...data.shades.slice(first, first + 3), 255], 4 * pixel);
  }

  function drawMap() {
    const image = context.createImageData(columns, rows);
    for (let column = 0; column < columns; column++) {
      for (let row = 0; row < rows; row++) {
        const value = share(species.selectedIndex, column, row);
        if (!Number.isNaN(value)) shade(image, (rows - 1 - row) * columns + column, value);
      }
    }
    context.putImageData(image, 0, 0);
  }

  const heightOf = (value) => (LINE.highest - value) / (LINE.highest - LINE.lowest);

  function drawLines() {
    context.clearRect(0, 0, LINE.width, LINE.height);
    data.names.forEach((_, which) => {
      context.beginPath();
      for (let column = 0; column < columns; column++) {
        const across = (LINE.width * (column + 0.5)) / columns;
        context.lineTo(across, LINE.height * heightOf(share(which, column, 0)));
      }
      const isChosen = which === species.selectedIndex;
      context.setLineDash(isChosen ? [] : [10, 6]);
      context.lineWidth = isChosen ? 5 : 2.5;
      context.strokeStyle = data.colours[which % data.colours.length];
      context.stroke();
    });
  }

  function span(text) {
    return Object.assign(document.createElement("span"), { textContent: text });
  }

  function drawLegend() {
    const legend = element("legend");
    if (isLine) {
      legend.replaceChildren(...data.names.map((name, which) => {
        const entry = span(` ${name}, from 0 to ${rounded(data.peaks[which], 3)}`);
        const sample = span(which === species.selectedIndex ? "━━" : "╍╍");
        sample.style.color = data.colours[which % data.colours.length];
        entry.prepend(sample);
        return entry;
      }));
      return;
    }
    const bar = Object.assign(document.createElement("canvas"), { width: 256, height: 1 });
    const image = new ImageData(256, 1);
    for (let pixel = 0; pixel < 256; pixel++) shade(image, pixel, pixel / 255);
    bar.getContext("2d").putImageData(image, 0, 0);
    legend.replaceChildren(span("density 0"), bar, span(rounded(data.peaks[species.selectedIndex], 3)));
  }

  function showValue() {
    if (!pointer) return;
    const which = species.selectedIndex;
    const value = share(which, pointer.column, pointer.row);
    const indices = [pointer.column, pointer.row, depth()];
    const place = data.counts.map((_, axis) => coordinate(axis, indices[axis])).join(", ");
    element("value").textContent = Number.isNaN(value)
      ? `${place}: outside the habitat`
      : `${place}: ${data.names[which]} ${rounded(value * data.peaks[which], 3)}`;
    const mark = element("pointer");
    mark.hidden = false;
    mark.style.left = `${(100 * (pointer.column + 0.5)) / columns}%`;
    mark.style.top = `${100 * (isLine ? heightOf(value) : 1 - (pointer.row + 0.5) / rows)}%`;
  }

  function draw() {
    const when = `t = ${rounded(data.times[time.value], 10)}`;
    const slice = layer ? `, ${coordinate(2, depth())}` : "";
    element("shown").textContent = `${data.names[species.selectedIndex]} at ${when}${slice}`;
    time.setAttribute("aria-valuetext", when);
    (isLine ? drawLines : drawMap)();
    drawLegend();
    showValue();
  }

  function pointAt(column, row) {
    const within = (index, count) => Math.min(Math.max(Math.floor(index), 0), count - 1);
    pointer = { column: within(column, columns), row: within(row, rows) };
    showValue();
  }

  function play(isWanted) {
    clearInterval(timer);
    timer = null;
    element("play").textContent = isWanted ? "Pause" : "Play";
    if (!isWanted) return;
    if (time.value === time.max) time.value = 0;
    draw();
    timer = setInterval(() => {
      time.stepUp();
      draw();
      if (time.value === time.max) play(false);
    }, PLAYING_MILLISECONDS);
  }

  function layOut() {
    const aspect = isLine ? LINE.height / LINE.width : data.aspect;
    canvas.width = isLine ? LINE.width : columns;
    canvas.height = isLine ? LINE.height : rows;
    if (isLine) canvas.style.imageRendering = "auto";
    element("frame").style.aspectRatio = `1 / ${aspect}`;
    for (const id of ["frame", "scale"]) element(id).style.width = `min(100%, ${36 / aspect}rem)`;
    const width = data.extent[0][1] - data.extent[0][0];
    const power = 10 ** Math.floor(Math.log10(width / 4));
    const length = power * [5, 2, 1].find((factor) => factor * power <= width / 4 * (1 + 1e-9));
    element("bar").style.width = `${(100 * length) / width}%`;
    element("length").textContent = `${rounded(length, 3)}${data.unit}${isLine ? "" : " along x"}`;
  }

  for (const control of [time, species, layer]) control?.addEventListener("input", draw);
  species.addEventListener("change", draw);
  element("play").addEventListener("click", () => play(timer === null));
  for (const kind of ["pointermove", "pointerdown"]) {
    canvas.addEventListener(kind, (event) => {
      const box = canvas.getBoundingClientRect();
      pointAt((columns * (event.clientX - box.left)) / box.width, (rows * (box.bottom - event.clientY)) / box.height);
    });
  }
  canvas.addEventListener("keydown", (event) => {
    const move = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] }[event.key];
    if (!move) return;
    event.preventDefault();
    const { column, row } = pointer ?? { column: columns / 2, row: rows / 2 };
    const stride = event.shiftKey ? 10 : 1;
    pointAt(column + stride * move[0], row + stride * move[1]);
  });
  layOut();
  draw();
})();
