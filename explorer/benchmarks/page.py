"""The dashboard as a user meets it: the command, Voila and Chromium, all on this machine's cores."""

import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from explorer.benchmarks.browser import PLOT, Driver, chromium, served
from explorer.benchmarks.report import Figure

# Milliseconds from the next event of a type until the browser has painted a new map, and the whole figure.
STOPWATCH = f"""(type) => {{
  const painted = (start, target, options) => new Promise((resolve) => {{
    const watcher = new MutationObserver(async () => {{
      if (document.querySelector(".kubo-veil").textContent) return; // a frame of the old map
      watcher.disconnect();
      await target.decode?.().catch(() => {{}});
      const afterPaint = new MessageChannel();
      afterPaint.port1.onmessage = () => resolve(performance.now() - start);
      requestAnimationFrame(() => afterPaint.port2.postMessage(0));
    }});
    watcher.observe(target, options);
    setTimeout(() => resolve(20000), 20000);
  }});
  window.repaint = new Promise((resolve) => addEventListener(type, () => {{
    const start = performance.now();
    const whole = painted(start, {PLOT}, {{ attributeFilter: ["data-frames"] }});
    const map = painted(start, {PLOT}.querySelector(".imagelayer image"), {{ attributes: true }});
    resolve(Promise.all([Promise.race([map, whole]), whole]));
  }}, {{ once: true, capture: true }}));
}}"""


def repaints(driver: Driver, name: str, label: str, fractions: tuple[float, float], moves: int) -> Iterator[Figure]:
    times = []
    driver.grab(label)
    for fraction in np.linspace(*fractions, moves):
        point = driver.track_point(label, float(fraction))
        driver.page.evaluate(STOPWATCH, "mousemove")
        driver.page.mouse.move(*point)
        times.append(driver.page.evaluate("window.repaint"))
        driver.page.wait_for_timeout(100)
    driver.page.mouse.up()
    first, whole = np.median(times, axis=0)
    yield Figure(f"{name}: {label} to the map's repaint (the cuts: {whole:.0f} ms)", first, "ms", at_most=150)


def measure(quick: bool) -> Iterator[Figure]:
    moves = 3 if quick else 15
    with (
        tempfile.TemporaryDirectory() as folder,
        chromium() as browser,
        served(Path(folder)) as (address, server),
    ):
        driver = Driver(browser.new_page(viewport={"width": 1366, "height": 768}))
        start = time.perf_counter()
        driver.page.goto(address)
        driver.wait_for_map()
        yield Figure("Opening the page to the first map, empty cache", time.perf_counter() - start, "s", at_most=8)
        driver.wait_until_complete()
        for label, fractions in {
            "τ": (0.3, 0.7),
            "β": (0.3, 0.7),
            "Fermi μ": (0.1, 0.4),
            "ω": (0.1, 0.5),
        }.items():
            yield from repaints(driver, "Paper's method", label, fractions, moves)
        driver.press("Direct sum")
        driver.wait_until_complete()
        yield from repaints(driver, "Direct sum", "τ", (0.3, 0.6), moves)
        driver.press("Paper's method")
        driver.press("Optical σ(ω)")
        driver.wait_until_complete()
        for label in ("τ", "Fermi μ"):
            yield from repaints(driver, "Optical map", label, (0.5, 0.8), moves)
        driver.press("Reset")

        coarse = []
        for W in np.linspace(0.1, 1.9, 2 if quick else 20):
            driver.wait_until_complete()
            driver.page.evaluate(STOPWATCH, "change")
            driver.type("W", round(W, 3))
            coarse.append(driver.page.evaluate("window.repaint")[1] / 1e3)
        driver.wait_until_complete()
        yield Figure("New W to a coarse map in the page, median", statistics.median(coarse), "s", at_most=0.5)
        kernel = max(child.memory_info().rss for child in psutil.Process(server.pid).children(recursive=True))
        yield Figure(f"The kernel after {len(coarse)} whole sweeps of W", kernel / 1e6, "MB", at_most=900)

        others = {"Hofstadter": ["τ"], "Twisted graphene": ["τ (fs)", "T (K)", "Fermi μ (eV)"]}
        for title, labels in () if quick else others.items():
            driver.choose_model(title)
            driver.page.wait_for_timeout(1000)
            driver.press("Conductivity" if title == "Hofstadter" else "Optical σ(ω)")
            driver.wait_until_complete()
            for label in labels:
                yield from repaints(driver, title, label, (0.1, 0.35), moves)
