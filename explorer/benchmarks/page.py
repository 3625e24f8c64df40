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

# From the next move of the mouse until the browser has painted a new frame of the figure.
STOPWATCH = f"""() => {{
  window.repaint = new Promise((resolve) => addEventListener("mousemove", () => {{
    const start = performance.now();
    const watcher = new MutationObserver(() => {{
      watcher.disconnect();
      requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - start)));
    }});
    watcher.observe({PLOT}, {{ attributeFilter: ["data-frames"] }});
    setTimeout(() => resolve(5000), 5000);
  }}, {{ once: true, capture: true }}));
}}"""


def repaint_ms(driver: Driver, label: str, fractions: tuple[float, float], moves: int) -> float:
    times = []
    driver.grab(label)
    for fraction in np.linspace(*fractions, moves):
        point = driver.track_point(label, float(fraction))
        driver.page.evaluate(STOPWATCH)
        driver.page.mouse.move(*point)
        times.append(driver.page.evaluate("window.repaint"))
        driver.page.wait_for_timeout(100)
    driver.page.mouse.up()
    return float(statistics.median(times))


def measure(quick: bool) -> Iterator[Figure]:
    moves = 3 if quick else 15
    with tempfile.TemporaryDirectory() as folder, chromium() as browser, served(Path(folder)) as (address, server):
        driver = Driver(browser.new_page(viewport={"width": 1366, "height": 768}))
        start = time.perf_counter()
        driver.page.goto(address)
        driver.wait_for_map()
        yield Figure("Opening the page to the first map, empty cache", time.perf_counter() - start, "s", at_most=8)
        driver.wait_until_complete()
        for label, fractions in {"τ": (0.3, 0.7), "β": (0.3, 0.7), "Fermi μ": (0.1, 0.4), "ω": (0.1, 0.5)}.items():
            yield Figure(f"Slider to repaint: {label}", repaint_ms(driver, label, fractions, moves), "ms", at_most=150)
        driver.press("Direct sum")
        driver.wait_until_complete()
        yield Figure("  τ, direct sum", repaint_ms(driver, "τ", (0.3, 0.6), moves), "ms", at_most=150)
        driver.press("Paper's method")
        driver.press("Optical σ(ω)")
        driver.wait_until_complete()
        for label in ("τ", "Fermi μ"):
            yield Figure(f"  {label}, optical map", repaint_ms(driver, label, (0.5, 0.8), moves), "ms", at_most=150)
        driver.press("Reset")

        coarse = []
        for W in np.linspace(0.1, 1.9, 2 if quick else 20):
            driver.wait_until_complete()
            before, start = driver.image(), time.perf_counter()
            driver.type("W", round(W, 3))
            driver.wait_for_map(unlike=before)
            coarse.append(time.perf_counter() - start)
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
                yield Figure(f"{title}: {label}", repaint_ms(driver, label, (0.1, 0.35), moves), "ms", at_most=150)
