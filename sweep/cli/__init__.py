"""The `sweep` command. Each command imports what it needs, so that help and mistakes come at once."""

import errno
import io
import os
import sys
from typing import NoReturn

from sweep.cli.commands import app
from sweep.messages.errors import InputError, SweepError
from sweep.messages.notices import notice


def main() -> None:
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1":
        _start_again_in_utf8()
    if isinstance(sys.stdout, io.TextIOWrapper):  # not every locale has η
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            app(prog_name="sweep")
        finally:
            if sys.stdout:
                sys.stdout.flush()  # here, and not as Python ends, where a failure is a traceback
    except (InputError, SweepError) as error:
        notice(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:  # as in `sweep summary DIR | head`
        _drop_output()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        file = error.filename or "the output"
        notice(f"Error: Cannot write {file}: {error.strerror}. Make room, and try again.")
        _drop_output()


def _drop_output() -> NoReturn:
    """End without another attempt to write what is buffered."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(1)


def _start_again_in_utf8() -> None:
    """Python fixes the encoding of files' names as it starts. With UTF-8, any name works in any locale."""
    program = f"import sys; sys.path[:] = {sys.path!a}; from sweep.cli import main; main()"
    os.execve(
        sys.executable, [sys.executable, "-c", program, *sys.argv[1:]], os.environ | {"PYTHONUTF8": "1"}
    )
