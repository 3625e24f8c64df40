"""`kubo-explorer sweep`."""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path

from explorer._checks import refuse
from explorer._machine import bytes_in_words, seconds_in_words
from explorer.commands.arguments import count, number, settings
from explorer.commands.loading import CHOICES, load_model
from explorer.commands.output import shown
from explorer.measures.kubo import Conditions
from explorer.sweeps.archives import replacing
from explorer.sweeps.butterflies import Butterfly
from explorer.sweeps.plans import Plan
from explorer.sweeps.scans import butterfly

HELP = "compute a butterfly without a browser, and save it; run it again to resume"
FIGURES = ("dos", "conductivity", "filling")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("output", type=Path, help="the .npz file to write")
    add(
        "--model",
        default="Chains",
        help=f"{CHOICES} (default: Chains)",
    )
    add(
        "--set",
        type=settings,
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="one or more parameters, such as W=0.8 sigma=0.3",
    )
    for name in ("rows", "moments", "sites"):
        add(f"--{name}", type=count, help="such as 400 or 1e4; by default, that of the model's Standard size")
    add("--span", type=number, nargs=2, metavar=("LOW", "HIGH"), help="the range of α, flux or angle")
    add("--scan", choices=("even", "paper"), default="even", help="paper: every ring with p + q = sites")
    add(
        "--html",
        type=Path,
        metavar="FOLDER",
        help="also write the three figures there, as self-contained HTML",
    )
    add("--beta", type=number, help="for those figures; by default, as the dashboard opens")
    add("--tau", type=number, help="likewise")
    add("--scheduler", metavar="ADDRESS", help="compute on the Dask cluster at this address")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--cache", type=Path, default=True, metavar="FOLDER", help="use this cache folder")
    where.add_argument("--no-cache", dest="cache", action="store_false", help="keep no rows, so no resuming")


@contextmanager
def _executor(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            '--scheduler needs the extra "cluster": in the repository, pip install ".[cluster]".'
        ) from None
    with Client(address, timeout=10) as client:
        if not client.nthreads():
            print("The cluster has no workers yet; waiting for them.", file=sys.stderr)
        yield client.get_executor()


def _require_writable(folder: Path) -> None:
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"The folder {folder} cannot be written to: {error.strerror}.") from None


def _write_figures(b: Butterfly, folder: Path, beta: float | None, tau: float | None) -> None:
    from explorer.ui import plot

    for view in FIGURES:
        figure = plot.butterfly(b, view, beta=beta, tau=tau).update_layout(height=None)
        with replacing(folder / f"{view}.html", durable=True) as file:
            file.write(figure.to_html(config={"displaylogo": False, "showSendToCloud": False}).encode())
        print(f"Wrote {shown(folder / view)}.html")


def run(options: argparse.Namespace) -> int:
    model = load_model(options.model, dict(options.set))
    standard = model.sizes[model.standard_size()]
    given = (options.rows, options.moments, options.sites)
    rows, moments, sites = (usual if own is None else own for own, usual in zip(given, standard, strict=True))
    plan = Plan.of(model, rows, moments, sites, options.span, options.scan)
    plan.require_room(local=options.scheduler is None)

    # What would fail at the end must fail now.
    Conditions.of(0, 1 if options.beta is None else options.beta, 1 if options.tau is None else options.tau, 0)
    if options.output.is_dir():
        raise refuse("output", str(options.output), "a file, not a folder")
    _require_writable(options.output.parent)
    if options.html:
        options.html.mkdir(parents=True, exist_ok=True)
        _require_writable(options.html)

    cost = f"about {seconds_in_words(plan.seconds())} and {bytes_in_words(plan.memory())}"
    print(f"{model}: {len(plan.cells):,} rows. On this machine, from an empty cache: {cost}.", flush=True)
    with _executor(options.scheduler) as executor:
        b = butterfly(model, rows, moments, sites, options.span, options.scan, options.cache, executor)
    b.save(options.output)
    print(f"Wrote {shown(options.output)} ({bytes_in_words(options.output.stat().st_size)})")
    if options.html:
        _write_figures(b, options.html, options.beta, options.tau)
    return 0
