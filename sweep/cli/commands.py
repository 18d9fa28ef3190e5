"""The list of commands."""

from typing import Annotated

import typer

from sweep.cli import exports, serving, sweeps

app = typer.Typer(
    help="Parameter sweeps for adversarial multi-armed bandits.",
    epilog="Exit status: 0 done, 1 runs or checks failed, 2 bad input, 130 interrupted.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"bandit-sweep {version('bandit-sweep')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


app.command()(sweeps.run)
app.command()(sweeps.search)
app.command()(exports.advise)
app.command()(serving.serve)
app.command("inspect")(exports.inspect_table)
app.command()(sweeps.status)
app.command()(sweeps.summary)
app.command()(sweeps.report)
app.command()(sweeps.audit)
app.command()(sweeps.ui)
app.command()(sweeps.sync)
app.command("list")(sweeps.list_names)
app.command()(sweeps.check)
