// The browser's half of canvas.py.

const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false, showAxisRangeEntryBoxes: false };

// plotly.js comes from the kernel, once for the whole page, so no network is needed.
function library(model) {
  const shared = (globalThis.kuboPlotly ??= { asked: false, loaded: false });
  shared.promise ??= new Promise((resolve) => (shared.resolve = resolve));
  model.on("msg:custom", async (message, buffers) => {
    if (message.type !== "library" || shared.loaded) return;
    shared.loaded = true;
    const parts = ["const define = undefined, module = undefined;", buffers[0]];
    const url = URL.createObjectURL(new Blob(parts, { type: "text/javascript" }));
    await import(url);
    URL.revokeObjectURL(url);
    shared.resolve(globalThis.Plotly);
  });
  const ask = () => shared.loaded || model.send({ type: "library" });
  if (shared.asked) setTimeout(ask, 5000); // the kernel that was asked first may be gone
  else ask();
  shared.asked = true;
  return shared.promise;
}

function save(name, url) {
  Object.assign(document.createElement("a"), { href: url, download: name }).click();
}

function showText(parent, title, text) {
  const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const dialog = Object.assign(element("dialog", ""), { className: "kubo-dialog" });
  const [copy, close] = [element("button", "Copy"), element("button", "Close")];
  copy.onclick = () => navigator.clipboard?.writeText(text).then(() => (copy.textContent = "Copied"));
  close.onclick = () => dialog.close();
  dialog.onclose = () => dialog.remove();
  dialog.append(element("h3", title), element("pre", text), copy, close);
  parent.append(dialog);
  dialog.showModal();
}

function link(model) {
  const url = new URL(location.href);
  url.searchParams.delete("token");
  url.hash = model.get("address");
  return url.href;
}

function reportPointer(model, plot) {
  let waiting = null;
  const hover = (event) => {
    if (waiting === null) setTimeout(() => (model.send(waiting), (waiting = null)), 40);
    waiting = event;
  };
  const point = (type, { points: [{ x, y }] }) => ({ type, x, y });
  plot.on("plotly_hover", (event) => hover(point("hover", event)));
  plot.on("plotly_unhover", () => hover({ type: "leave" }));
  plot.on("plotly_click", (event) => model.send(point("click", event)));
  plot.on("plotly_doubleclick", () => model.send({ type: "unzoom" }));
  plot.on("plotly_relayout", (change) => {
    const range = (axis) => (`${axis}.range[0]` in change || `${axis}.range[1]` in change ? plot.layout[axis].range : null);
    const [x, y] = [range("xaxis"), range("yaxis")];
    if (x || y) model.send({ type: "zoom", x, y });
  });
}

function followAddress(model, signal) {
  // In JupyterLab the part after # may name a heading instead.
  const own = () => (location.hash.includes("=") || !document.querySelector(".jp-LabShell") ? location.hash : "");
  model.send({ type: "opened", address: own() });
  addEventListener("hashchange", () => own() && model.send({ type: "opened", address: own() }), { signal });
  let timer;
  model.on("change:address", () => {
    clearTimeout(timer); // browsers refuse many changes in a row
    timer = setTimeout(() => signal.aborted || history.replaceState(history.state, "", `#${model.get("address")}`), 150);
  });
}

function render({ model, el }) {
  const plot = el.appendChild(document.createElement("div"));
  const interactive = model.get("interactive");
  const ended = new AbortController();
  const { signal } = ended;
  const loading = library(model);
  let [busy, outdated, dragging, listening] = [false, false, false, false];

  // Only the newest frame is drawn, and none while a zoom box is being dragged.
  async function draw() {
    outdated = true;
    if (busy) return;
    busy = true;
    try {
      const Plotly = await loading;
      while (outdated && !dragging && el.clientWidth && !signal.aborted) {
        outdated = false;
        const { data, layout } = structuredClone(model.get("figure"));
        if (data[0]?.type === "image") data[0].source = model.get("image");
        const size = { width: el.clientWidth, height: layout.height ?? el.clientHeight };
        await Plotly.react(plot, data, { ...layout, ...size }, interactive ? CONFIG : { displayModeBar: false });
        if (interactive && !listening) reportPointer(model, plot);
        listening = true;
        plot.dataset.frames = Number(plot.dataset.frames ?? 0) + 1;
        await new Promise(requestAnimationFrame);
      }
    } finally {
      busy = false;
    }
  }

  model.on("change:figure", draw);
  model.on("change:image", draw);
  const resizing = new ResizeObserver(draw);
  resizing.observe(el);
  el.addEventListener("pointerdown", () => (dragging = true), { signal, capture: true });
  for (const type of ["pointerup", "pointercancel"]) {
    addEventListener(type, () => setTimeout(() => ((dragging = false), outdated && draw())), { signal });
  }
  if (interactive) followAddress(model, signal);

  model.on("msg:custom", async ({ type, name, title, text }, buffers) => {
    if (type === "download") {
      const url = URL.createObjectURL(new Blob(buffers));
      save(name, url);
      setTimeout(() => URL.revokeObjectURL(url), 60_000);
    }
    if (type === "picture") {
      const size = { width: el.clientWidth, height: el.clientHeight, scale: 2 };
      save(name, await (await loading).toImage(plot, { format: "png", ...size }));
    }
    if (type === "text") showText(el, title, text);
    if (type === "link") showText(el, "A link to this picture, without your token", link(model));
  });

  return () => {
    ended.abort();
    resizing.disconnect();
    loading.then((Plotly) => Plotly.purge(plot));
  };
}

export default { render };
