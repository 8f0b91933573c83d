// Gives each figure that has a view its controls. heatinv/report/interactive/payload.py packs what this unpacks.
"use strict";
(() => {
  // In an older browser the page stays as it is printed.
  if (!window.DecompressionStream || !window.IntersectionObserver) return;

  const NO_VALUE = 65535;
  const TYPES = { float32: Float32Array, float64: Float64Array, uint16: Uint16Array, uint32: Uint32Array };
  // Named one by one, as plotly's own list may have a button that sends the data to a server.
  const FLAT_BUTTONS = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]];
  const SOLID_BUTTONS = [["tableRotation", "pan3d", "zoom3d", "resetCameraLastSave3d"]];
  const views = JSON.parse(document.getElementById("views").textContent);

  function element(tag, parent, properties) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
  }

  function inflate(id) {
    const text = atob(document.getElementById(id).textContent);
    const bytes = new Uint8Array(text.length);
    for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
  }

  async function startPlotly() {
    const src = URL.createObjectURL(new Blob([await inflate("plotly")], { type: "text/javascript;charset=utf-8" }));
    await new Promise((onload, onerror) => element("script", document.head, { onload, onerror, src }));
  }

  // Plotly takes a second to start, so that waits for the first view. Gives the buffer of all the numbers.
  let started = null;
  function start() {
    started ??= Promise.all([inflate("numbers"), startPlotly()]).then(([numbers]) => numbers);
    return started;
  }

  function typed(item, numbers) {
    return new TYPES[item.array](numbers, item.offset, item.length);
  }

  // One frame of 16-bit levels as values: a list for a surface's nodes, and rows for an image.
  function frame(item, numbers, step) {
    const [, rows, columns = 1] = item.shape;
    const size = rows * columns;
    const levels = typed(item.frames, numbers).subarray(step * size, (step + 1) * size);
    const values = Array.from(levels, (level) => (level === NO_VALUE ? NaN : item.low + item.step * level));
    if (item.shape.length === 2) return values;
    return Array.from({ length: rows }, (_, row) => values.slice(row * columns, (row + 1) * columns));
  }

  function unpacked(trace, numbers, step) {
    const entries = Object.entries(trace).map(([key, item]) => {
      if (item?.array) return [key, typed(item, numbers)];
      if (item?.frames) return [key, frame(item, numbers, step)];
      return [key, item];
    });
    return Object.fromEntries(entries);
  }

  function isSolid(view) {
    return "scene" in view.layout;
  }

  // Draws the view at a step of its slider. It keeps the zoom and the eye that the reader has chosen.
  async function draw(view, plot, step) {
    const numbers = await start();
    const traces = view.traces.map((trace) => unpacked(trace, numbers, step));
    const layout = { ...structuredClone(view.layout), uirevision: "kept" };
    const modeBarButtons = isSolid(view) ? SOLID_BUTTONS : FLAT_BUTTONS;
    const config = { modeBarButtons, displayModeBar: true, displaylogo: false, responsive: true, typesetMath: false };
    // The wheel scrolls the page, and a double click goes back to the first limits.
    await Plotly.react(plot, traces, layout, { ...config, scrollZoom: false, doubleClick: "reset" });
    plot.dataset.step = step;
  }

  // Returns a function that draws the step which the slider is at.
  function addPlot(view, box) {
    const plot = element("div", box, { className: "plot" });
    plot.style.height = `${view.layout.height}px`;
    let step = view.first_step;
    let drawing = Promise.resolve();
    // While one step is drawn the slider may pass many, and only the last of those is drawn next.
    const redraw = () => (drawing = drawing.then(() => plot.dataset.step === `${step}` || draw(view, plot, step)));
    if (view.steps.length > 1) {
      const row = element("label", box, { className: "slider" });
      const slider = element("input", row, { type: "range", min: 0, max: view.steps.length - 1, value: step });
      const words = element("output", row, { textContent: view.steps[step] });
      slider.addEventListener("input", () => {
        step = slider.valueAsNumber;
        words.textContent = view.steps[step];
        redraw();
      });
    }
    const hint = isSolid(view) ? "" : "Drag to zoom, double-click to go back, and point to read values. ";
    element("p", box, { className: "note", textContent: hint + view.note });
    return redraw;
  }

  // A button swaps the printed figure for the view.
  function addZoom(view, figure) {
    const words = { false: "Zoom and read values", true: "Back to the whole figure" };
    const box = Object.assign(document.createElement("div"), { className: "view" });
    const button = Object.assign(document.createElement("button"), { type: "button", textContent: words.false });
    figure.prepend(button, box);
    const redraw = addPlot(view, box);
    figure.classList.add("zoom");
    button.addEventListener("click", () => {
      const isOpen = figure.classList.toggle("open");
      button.textContent = words[isOpen];
      if (isOpen) redraw();
    });
  }

  // The view stands below the printed figure, and is drawn when it comes near the screen.
  function addBelow(view, figure) {
    const box = element("div", figure, { className: "view" });
    const redraw = addPlot(view, box);
    const observer = new IntersectionObserver(
      (entries) => entries.some((entry) => entry.isIntersecting) && redraw(),
      { rootMargin: "300px" },
    );
    observer.observe(box);
  }

  const has3d = views.some(isSolid) && document.createElement("canvas").getContext("webgl") !== null;
  for (const figure of document.querySelectorAll("figure[data-view]")) {
    const view = views[figure.dataset.view];
    if (view.is_zoom) addZoom(view, figure);
    else if (has3d || !isSolid(view)) addBelow(view, figure);
  }
})();
