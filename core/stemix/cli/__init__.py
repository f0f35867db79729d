"""The `stemix` command. Each subcommand imports what it needs only when it runs."""

import io
import os
import sys
from collections.abc import Sequence

from stemix.errors import StemixError

BAD_INPUT, INTERNAL_ERROR = 1, 70


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command and exit. No failure shows a traceback unless STEMIX_DEBUG is set."""
    from stemix.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="stemix")
    except Exception as error:
        if os.environ.get("STEMIX_DEBUG"):
            raise
        expected = isinstance(error, StemixError | MemoryError | OSError)
        if isinstance(error, MemoryError):
            message = "There is not enough memory. Crop or bin the map in a settings file."
        elif expected:
            message = str(error)
        else:
            message = (
                f"Unexpected {type(error).__name__}: {error}. This is a fault in stemix; "
                "set STEMIX_DEBUG=1 and run it again for the details to report."
            )
        if type(error).__name__ == "MissingEnergyAxis":  # its module is slow to import
            message += " The options are --energy-offset and --energy-scale."
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(BAD_INPUT if expected else INTERNAL_ERROR)
