// The browser's half of canvas.py. `watchConnection` comes from connection.js.

const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false, showAxisRangeEntryBoxes: false };

const askForLibrary = (model) => globalThis.kuboPlotly.loaded || model.send({ type: "library" });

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
  const ask = () => askForLibrary(model);
  if (shared.asked) setTimeout(ask, 5000); // the kernel that was asked first may be gone
  else ask();
  shared.asked = true;
  return shared.promise;
}

// A hidden tab paints nothing, so the wait is bounded.
function nextPaint() {
  return new Promise((resolve) => (requestAnimationFrame(() => setTimeout(resolve)), setTimeout(resolve, 200)));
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

// VS Code and Colab show an output in a frame of its own, whose address leads nowhere. A Jupyter server marks its pages.
function hasAddress() {
  const marked = document.querySelector("#jupyter-config-data, body[data-base-url]");
  return Boolean(marked) && /^https?:$/.test(location.protocol);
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
  // Both halves of a double click are reported as clicks too: the first is undone, and the second ignored.
  let [clicked, unzoomed] = [-Infinity, -Infinity];
  plot.on("plotly_click", (event) => {
    if (performance.now() - unzoomed < 300) return;
    clicked = performance.now();
    model.send(point("click", event));
  });
  plot.on("plotly_doubleclick", () => {
    unzoomed = performance.now();
    model.send({ type: "unzoom", clicked: unzoomed - clicked < 500 });
  });
  plot.on("plotly_relayout", (change) => {
    const range = (axis) => (`${axis}.range[0]` in change || `${axis}.range[1]` in change ? plot.layout[axis].range : null);
    const [x, y] = [range("xaxis"), range("yaxis")];
    if (x || y) model.send({ type: "zoom", x, y });
  });
}

// Returns what to do after a reconnection, when the opening or a later address may have been lost.
function followAddress(model, signal) {
  if (!hasAddress()) return void model.send({ type: "opened", address: "" });
  // In JupyterLab the part after # may name a heading instead.
  const own = () => (location.hash.includes("=") || !document.querySelector(".jp-LabShell") ? location.hash : "");
  // What an earlier dashboard of this page wrote there is not meant for this one.
  const open = () => model.send({ type: "opened", address: location.hash === globalThis.kuboAddress ? "" : own() });
  open();
  addEventListener("hashchange", () => own() && model.send({ type: "opened", address: own() }), { signal });
  let timer;
  const write = () => {
    clearTimeout(timer); // browsers refuse many changes in a row
    timer = setTimeout(() => {
      if (signal.aborted) return;
      history.replaceState(history.state, "", `#${model.get("address")}`);
      globalThis.kuboAddress = location.hash;
    }, 150);
  };
  model.on("change:address", write);
  return () => (model.get("address") ? write() : open());
}

function render({ model, el }) {
  const plot = el.appendChild(document.createElement("div"));
  const veil = el.appendChild(Object.assign(document.createElement("div"), { className: "kubo-veil" }));
  const interactive = model.get("interactive");
  const ended = new AbortController();
  const { signal } = ended;
  const loading = library(model);
  let [busy, outdated, dragging, listening] = [false, false, false, false];
  let [painted, drawn] = [null, null];
  let trouble = ""; // with the connection
  const showVeil = () => (veil.textContent = trouble || model.get("veil"));
  const updateVeil = () => (trouble || model.get("veil") ? showVeil() : draw());

  // A whole figure takes plotly tens of milliseconds, so a new map is put in place and painted first.
  function swapImage() {
    const image = plot.querySelector(".imagelayer image");
    if (!image || model.get("figure") !== drawn) return draw(); // it may belong on other axes
    image.setAttributeNS("http://www.w3.org/1999/xlink", "href", model.get("image"));
    plot.data[0].source = model.get("image");
    painted = Promise.resolve(image.decode?.()).then(nextPaint, nextPaint).then(nextPaint);
  }

  // Only the newest frame is drawn, and none while a zoom box is being dragged.
  async function draw() {
    outdated = true;
    if (busy) return;
    busy = true;
    try {
      const Plotly = await loading;
      while (outdated && !dragging && el.clientWidth && !signal.aborted) {
        await painted;
        outdated = false;
        const lifted = !model.get("veil");
        const { data, layout } = structuredClone((drawn = model.get("figure")));
        if (data[0]?.type === "image") data[0].source = model.get("image");
        const size = { width: el.clientWidth, height: layout.height ?? el.clientHeight };
        await Plotly.react(plot, data, { ...layout, ...size }, interactive ? CONFIG : { displayModeBar: false });
        if (interactive && !listening) reportPointer(model, plot);
        listening = true;
        if (lifted) showVeil(); // only now is the old figure gone
        plot.dataset.frames = Number(plot.dataset.frames ?? 0) + 1;
        painted = nextPaint();
      }
    } finally {
      busy = false;
    }
  }

  model.on("change:figure", draw);
  model.on("change:image", swapImage);
  model.on("change:veil", updateVeil);
  showVeil();
  const resizing = new ResizeObserver(draw);
  resizing.observe(el);
  el.addEventListener("pointerdown", () => (dragging = true), { signal, capture: true });
  for (const type of ["pointerup", "pointercancel"]) {
    addEventListener(type, () => setTimeout(() => ((dragging = false), outdated && draw())), { signal });
  }
  el.toggleAttribute("data-has-address", hasAddress());
  const restoreAddress = interactive ? followAddress(model, signal) : null;
  watchConnection(model, el, {
    report: (words) => ((trouble = words), updateVeil()),
    rejoined: () => (askForLibrary(model), restoreAddress?.(), draw()), // drawing undoes a zoom that was lost
    loaded: loading,
    signal,
  });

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
