"""The `fuses` command, with a module for each of its commands.

It may import every package, and imports what is heavy only when a command runs.
"""

from __future__ import annotations

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence

from .. import __version__
from .._support.interrupts import interrupted_by
from .._support.process import let_blas_threads_sleep, skip_last_collections
from .._support.wording import tell
from . import bench, compile, demo, evaluate, map, model, sample, segment, solve, teach, tune

EXIT_STATUS = "exit status: 0 done, 1 bad input or a failure, 2 bad usage, 130 interrupted"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "fuses",
        description="Semantic segmentation refined by an MRF, with a proved bound.",
        epilog=EXIT_STATUS,
    )
    parser.add_argument("--version", action="version", version=f"fuses {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (demo, sample, teach, segment, map, model, evaluate, tune, solve, bench, compile):
        about = module.__doc__ or ""
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=about.splitlines()[0],
            description=about,
            epilog=EXIT_STATUS,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # the process is ours, and not a caller's
        let_blas_threads_sleep()
        skip_last_collections()
    args = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal lacks letters for
        sys.stdout.reconfigure(errors="backslashreplace")
    # Our own line says what went wrong with a file; theirs would come first and say less.
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
    try:
        with interrupted_by(signal.SIGINT, signal.SIGTERM):  # so that unfinished output is removed
            from .._kernels.progress import compile_progress

            with compile_progress(tell):
                return args.run(args) or 0
    except KeyboardInterrupt:
        tell("interrupted")
        return 130
    except BrokenPipeError:  # as in `fuses solve | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, MemoryError) as error:
        tell(" ".join(str(error).splitlines()) or "out of memory")
        return 1
