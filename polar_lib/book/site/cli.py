"""The ``polar-book`` command line."""

import argparse
import os
import re
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

import polar_lib
from polar_lib.book.site import BookError
from polar_lib.book.site.build import build
from polar_lib.book.site.refresh import refresh
from polar_lib.book.site.source import DEFAULT_SOURCE
from polar_lib.book.site.verify import verify


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if a file does not reproduce, 2 on an error, 130 if interrupted."""
    arguments = _parser().parse_args(argv)
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        status: int = arguments.run(arguments)
        return status
    except (BookError, OSError) as error:
        print(f"polar-book: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("polar-book: interrupted", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, handler)


def _build(arguments: argparse.Namespace) -> int:
    named = [("R", arguments.R), ("seed", arguments.seed)]
    typed = [(name, text) for name, text in named if text is not None] + arguments.parameter
    build(arguments.source, arguments.out, arguments.chapters, typed, arguments.site_url)
    print(f"The book is at {arguments.out / 'index.html'}")
    return 0


def _verify(arguments: argparse.Namespace) -> int:
    reproduces, report = verify(arguments.file)
    print(report)
    return 0 if reproduces else 1


def _refresh(arguments: argparse.Namespace) -> int:
    refresh(arguments.source, arguments.chapters)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="polar-book", description="Build and check the book.")
    parser.add_argument("--version", action="version", version=polar_lib.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    chapters = argparse.ArgumentParser(add_help=False)
    chapters.add_argument(
        "chapters", nargs="*", metavar="CHAPTER", help="such as test03; default: all"
    )
    chapters.add_argument(
        "--source",
        type=Path,
        default=DEFAULT_SOURCE,
        metavar="DIR",
        help="the folder with _toc.yml and chapters/; default: the installed book",
    )

    command = commands.add_parser(
        "build", parents=[chapters], help="run chapters and build the site"
    )
    command.set_defaults(run=_build)
    # Before Python 3.14, argparse takes a value such as -1e-3 or -5,5 for an option.
    command._negative_number_matcher = re.compile(r"-\.?\d")
    command.add_argument("-R", metavar="N", help="the number of samples in each estimate")
    command.add_argument("--seed", metavar="N", help="the random seed")
    command.add_argument(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="another parameter, such as -p d 4 or -p gammas 10,100",
    )
    command.add_argument(
        "--out",
        type=Path,
        default=Path("_build/html"),
        metavar="DIR",
        help="where the site goes; default: %(default)s",
    )
    command.add_argument(
        "--site-url",
        default=os.environ.get("POLAR_BOOK_URL", ""),
        metavar="URL",
        help="the address of the published site, for citations; default: $POLAR_BOOK_URL",
    )

    command = commands.add_parser("verify", help="recompute a downloaded fig-N.csv")
    command.set_defaults(run=_verify)
    command.add_argument("file", type=Path, metavar="FILE")

    command = commands.add_parser(
        "refresh", parents=[chapters], help="store fresh outputs in the source notebooks"
    )
    command.set_defaults(run=_refresh)
    return parser
