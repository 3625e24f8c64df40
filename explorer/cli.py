"""The `kubo-explorer` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence

from explorer import __version__
from explorer._errors import EXPECTED, in_words, users_place
from explorer.commands import benchmark, binder, cache, sweep
from explorer.commands.arguments import Parser
from explorer.commands.output import tolerate_any_encoding


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not allowed: it must be a whole number from 0 to 65535")
    return int(text)


def _serve(options: argparse.Namespace) -> int:
    from explorer.ui.server.serving import serve

    return serve(options.port, browser=not options.no_browser)


def _warn_of_server_options(options: argparse.Namespace) -> None:
    for flag, given in (("--port", options.port is not None), ("--no-browser", options.no_browser)):
        if given and options.run is not _serve:
            warnings.warn(f"{flag} is ignored: this command does not serve the dashboard.", stacklevel=1)


def _parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="kubo-explorer",
        description="Density of states and Kubo conductivity of incommensurate layers. "
        "With no command, serve the dashboard on 127.0.0.1 and open it.",
    )
    parser.add_argument("--version", action="version", version=f"kubo-explorer {__version__}")
    parser.add_argument("--no-browser", action="store_true", help="print the address, but do not open it")
    parser.add_argument("--port", type=_port, help="by default 8866, or any free port if that is taken")
    parser.set_defaults(run=_serve)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, module in {
        "sweep": sweep,
        "cache": cache,
        "benchmark": benchmark,
        "binder-link": binder,
    }.items():
        command = commands.add_parser(name, help=module.HELP, description=module.HELP)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    tolerate_any_encoding()
    options = _parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"\nwarning: {message}", file=sys.stderr)
        try:
            _warn_of_server_options(options)
            return int(options.run(options))
        except Exception as error:
            if not (isinstance(error, EXPECTED) or users_place(error)):
                raise  # a fault of ours, and its traceback is what a report needs
            print(f"kubo-explorer: {in_words(error)}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("\nStopped.", file=sys.stderr)
            return 130
