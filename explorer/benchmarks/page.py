"""The dashboard as a user meets it: the command, Voila and Chromium, all on this machine's cores."""

import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from explorer.benchmarks.browser import PLOT, Driver, chromium, served
from explorer.benchmarks.report import Figure

if TYPE_CHECKING:
    from playwright.sync_api import Browser

MOUSE_RATE = 60  # moves a second
PASS = 1.0  # seconds from one end of a drag to the other
UNVEILED = f"{PLOT}?.dataset.frames && !document.querySelector('.kubo-veil').textContent"


@dataclass(frozen=True)
class Drag:
    """`gain` is the target against the first release, and `buttons` are pressed beforehand."""

    name: str
    slider: str
    between: tuple[float, float]
    gain: float | None = None
    buttons: tuple[str, ...] = ()


DRAGS = [
    Drag("τ", "τ", (0.3, 0.8), 3),
    Drag("β", "β", (0.3, 0.8), 3),
    Drag("ω", "ω", (0.05, 0.55), 2.5),
    Drag("Fermi level, optical view", "Fermi μ", (0.25, 0.75), 2.5, ("Optical σ(ω)",)),
    Drag("τ, direct sum", "τ", (0.2, 0.7), buttons=("Direct sum",)),
]
OTHER_MATERIALS = {
    "model=Hofstadter": Drag("τ, Hofstadter", "τ", (0.1, 0.6)),
    "model=TwistedGraphene&view=optical&size=Draft": Drag("T, twisted graphene, Draft", "T (K)", (0.1, 0.6)),
}


@dataclass(frozen=True)
class Visit:
    driver: Driver
    server: int  # its process id
    opening: float  # seconds to the first map


@contextmanager
def first_visit(browser: "Browser", version: Path | None, address: str = "") -> Iterator[Visit]:
    """A new server with an empty cache, opened as soon as it prints its address, as the command does."""
    with (
        tempfile.TemporaryDirectory() as folder,
        browser.new_context(viewport={"width": 1366, "height": 768}) as context,
    ):
        driver = Driver(context.new_page())
        with served(Path(folder, "rows"), Path(folder), version=version) as (url, server):
            start = time.perf_counter()
            driver.page.goto(url + address, wait_until="commit")
            driver.page.wait_for_function(UNVEILED, timeout=120_000)
            yield Visit(driver, server.pid, time.perf_counter() - start)


def frames_a_second(driver: Driver, drag: Drag, seconds: float) -> float:
    """Frames with a new map and new cuts, while the mouse goes to and fro without waiting for them."""
    (left, y), (right, _) = (driver.track_point(drag.slider, end) for end in drag.between)
    driver.grab(drag.slider)
    before, start = driver.frames(), time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds:
        driver.page.mouse.move(right + (left - right) * abs(elapsed / PASS % 2 - 1), y)
        time.sleep(max(start + elapsed + 1 / MOUSE_RATE - time.perf_counter(), 0))
    rate = (driver.frames() - before) / (time.perf_counter() - start)
    driver.page.mouse.up()
    driver.wait_until_still()
    return rate


def new_coupling(visit: Visit, count: int) -> Iterator[Figure]:
    driver, coarse, whole = visit.driver, [], []
    for n in range(count):
        before, start = driver.frames(), time.perf_counter()
        driver.type("W", round(0.1 + 1.8 * n / count, 3))
        driver.page.wait_for_function(f"before => {UNVEILED} && {PLOT}.dataset.frames > before", arg=before)
        coarse.append(time.perf_counter() - start)
        driver.page.locator(".kubo-progress").wait_for(state="hidden", timeout=120_000)
        whole.append(time.perf_counter() - start)
    yield Figure("New W to a coarse map in the page, median", statistics.median(coarse), "s", at_most=0.5)
    yield Figure("  to all rows", statistics.median(whole), "s")
    kernel = max(child.memory_info().rss for child in psutil.Process(visit.server).children(recursive=True))
    yield Figure(f"The kernel after {count} whole sweeps of W", kernel / 1e6, "MB", at_most=900)


def _medians(samples: Sequence[Sequence[float]]) -> list[float]:
    return [statistics.median(own) for own in zip(*samples, strict=True)]


def measure(quick: bool, against: Path | None = None) -> Iterator[Figure]:
    """The two versions take turns, so that a change in the machine's load meets both."""
    versions = [None, against] if against else [None]
    rounds, seconds, address = (1, 1.0, "#size=Draft") if quick else (2, 2.5, "")
    with chromium() as browser, ExitStack() as stack:
        openings: list[list[float]] = [[] for _ in range(rounds + (not quick))]
        visits = []
        for times in openings:
            for version in versions:
                with ExitStack() as brief:
                    last = times is openings[-1]  # these pages stay, for the drags
                    visit = (stack if last else brief).enter_context(first_visit(browser, version, address))
                    times.append(visit.opening)
                    if last:
                        visit.driver.wait_until_complete()
                        visits.append(visit)
        own, *other = _medians(openings)
        yield Figure("Opening the page to the first map, empty cache", own, "s", at_most=8)
        for theirs in other:
            yield Figure(f"  faster than the other version's {theirs:.3g} s", theirs / own, "times", at_least=1.5)

        for drag in DRAGS:
            for visit in visits:
                for button in ("Reset", *drag.buttons):
                    visit.driver.press(button)
                visit.driver.wait_until_complete()
            rates = [[frames_a_second(visit.driver, drag, seconds) for visit in visits] for _ in range(rounds)]
            own, *other = _medians(rates)
            yield Figure(f"Whole frames under a dragged {drag.name}", own, "per s")
            for theirs in other:
                gain = own / max(theirs, 1 / seconds)  # a version that showed none is granted one
                yield Figure(f"  more than the other version's {theirs:.3g}", gain, "times", at_least=drag.gain)

        driver = visits[0].driver
        driver.press("Reset")
        driver.wait_until_complete()
        yield from new_coupling(visits[0], 1 if quick else 3)
        for fields, drag in () if quick else OTHER_MATERIALS.items():
            driver.page.evaluate("fields => { location.hash = fields }", fields)
            driver.page.wait_for_timeout(1000)
            driver.wait_until_complete()
            yield Figure(f"Whole frames under a dragged {drag.name}", frames_a_second(driver, drag, seconds), "per s")
