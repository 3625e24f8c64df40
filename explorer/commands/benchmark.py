"""`kubo-explorer benchmark`."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from explorer._checks import one_of
from explorer.commands.output import tolerate_any_encoding

HELP = "time the product against the paper's literal recipe and against its own targets"
SUITES = {
    "paper": "the paper's size, against the literal recipe in the same process",
    "sliders": "what a move of each slider costs",
    "solvers": "the hull average and the stochastic trace",
    "materials": "the Hofstadter and twisted-graphene sweeps",
    "page": "the dashboard in Chromium; needs the extra `test`",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    listing = "; ".join(f"{name}: {what}" for name, what in SUITES.items())
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"by default all but page. {listing}")
    parser.add_argument("--quick", action="store_true", help="small sizes, for a check in seconds with no targets")


def run(options: argparse.Namespace) -> int:
    from explorer.benchmarks.report import hardware, run_suite

    names = [one_of("SUITE", name, SUITES) for name in options.suites] or [name for name in SUITES if name != "page"]
    print(hardware())
    for name in names:
        print(f"\n{name}: {SUITES[name]}", flush=True)
        # A new process for each, so that one suite's memory is not counted in the next.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), tolerate_any_encoding) as process:
            process.submit(run_suite, name, options.quick).result()
    return 0
