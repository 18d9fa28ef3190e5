"""The command that puts a learner behind HTTP."""

import warnings
from typing import Annotated

from typer import Argument, Option

from sweep.messages.notices import notice


def serve(
    file: Annotated[str, Argument(metavar="FILE", help="A saved learner. The server keeps it up to date")],
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any free one")] = 8350,
    host: Annotated[str, Option(help="Any but loopback needs a token")] = "127.0.0.1",
    token: Annotated[
        str | None, Option(envvar="SWEEP_TOKEN", help="What callers must send as `Authorization: Bearer`")
    ] = None,
    options: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Change an option for good: max_age=3600, expire_to=0"),
    ] = None,
    plugins: Annotated[list[str] | None, Option(metavar="FILE", help="The file of a plug-in rule")] = None,
) -> None:
    """Serve a learner over HTTP, to any number of processes. It prints its URL when it is ready."""
    from sweep.service import server
    from sweep.spec.loading import assignments

    warnings.showwarning = lambda message, *_, **__: notice(f"Warning: {message}")
    server.serve(file, host, port, token, {"plugins": plugins or ()} | dict(assignments(options or ())))
