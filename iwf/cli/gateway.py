"""iwf gateway"""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from iwf.cli.common import NEGATIVE_RESULT, fail, reporting_problems

gateway = typer.Typer(
    no_args_is_help=True,
    help="The On-Board FRMCS and the Trackside Gateway, for train applications.",
)
Config = Annotated[
    Path, typer.Option("--config", "-c", metavar="FILE", help="The configuration file.")
]


class Kind(StrEnum):
    ONBOARD = "onboard"
    TRACKSIDE = "trackside"


def _require(config: Path) -> None:
    if not config.is_file():
        fail(f"{config} is no file. Name one with --config, or write some: iwf gateway init DIR")


def _run(kind: str, config: Path) -> None:
    import uvloop

    from iwf.gateway.host.config import load_gateway
    from iwf.gateway.host.server import run_gateway
    from iwf.gateway.host.tun import PlaneError
    from iwf.server.observe.logs import logging_to_stderr
    from iwf.server.transport.sockets import ListenError
    from iwf.server.transport.tls import TlsError

    _require(config)
    with reporting_problems(config):
        loaded = load_gateway(config)
    if loaded.settings.gateway != kind:
        fail(f"{config} is for: iwf gateway {loaded.settings.gateway}")
    try:
        with logging_to_stderr(loaded.settings.log):
            uvloop.run(run_gateway(loaded))
    except (ListenError, PlaneError, TlsError) as error:
        fail(str(error))


@gateway.command()
def demo(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For the configurations, logs and capture.")
    ] = Path("gateway-demo"),
    stay: Annotated[bool, typer.Option("--stay", help="Keep it all running until Ctrl-C.")] = False,
) -> None:
    """Show a session through both gateways, in network namespaces. It needs root."""
    import signal

    from iwf.lab.gateway.bench import Bench, lacking
    from iwf.lab.station import LabError

    if needed := lacking():
        fail(f"The demo makes network namespaces and TUN devices, so it needs {needed}.")
    from iwf.lab.gateway.demo import CAPTURE, play, prepare

    with _writing(out):
        prepare(out)
    for number in (signal.SIGTERM, signal.SIGHUP):  # so that the namespaces go
        signal.signal(number, signal.default_int_handler)
    try:
        with Bench(out) as bench:
            typer.echo("Both gateways and the service domain are running.")
            play(bench, typer.echo)
            if stay:
                with suppress(KeyboardInterrupt):
                    typer.echo(f"In another root shell: cd {shlex.quote(str(out))}; . ./bench.sh")
                    typer.echo("Then `on train COMMAND` runs on the train. Ctrl-C ends it all.")
                    signal.pause()
    except (LabError, OSError) as error:
        typer.echo(f"The demo failed: {error}\nThe logs are in {out}.", err=True)
        raise typer.Exit(NEGATIVE_RESULT) from None
    capture = shlex.quote(str(out / CAPTURE))
    typer.echo(f"To read the SIP and the tunnels: tshark -r {capture} -d udp.port==30000-32767,gre")


@contextmanager
def _writing(directory: Path) -> Iterator[None]:
    try:
        yield
    except FileExistsError as error:
        fail(f"{error.filename} already exists, so nothing was written. Choose another folder.")
    except OSError as error:
        fail(f"Cannot write {error.filename or directory}: {error.strerror}")


@gateway.command()
def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
    bench: Annotated[
        bool,
        typer.Option("--bench", help="Use the addresses of the demo and of Compose, not loopback."),
    ] = False,
) -> None:
    """Write commented configurations for both gateways and the lab's service domain."""
    from iwf.lab.gateway.example import BENCH, FILES, LOOPBACK, write_example

    with _writing(directory):
        write_example(directory, BENCH if bench else LOOPBACK)
    typer.echo(f"Wrote {', '.join(FILES)} and test certificates to {directory}.")
    typer.echo(
        f"Edit them, then run: iwf gateway check --config {shlex.quote(str(directory / FILES[0]))}"
    )


@gateway.command()
def check(config: Config) -> None:
    """Validate a gateway's configuration and certificates."""
    from iwf.gateway.host.config import load_gateway

    _require(config)
    with reporting_problems(config):
        settings = load_gateway(config).settings
    typer.echo(f"{config}: no problems found.")
    tables = "applications", "remotes", "networks", "domains"
    typer.echo(
        f"Entries: {', '.join(f'{name} {len(getattr(settings, name))}' for name in tables)}."
    )


@gateway.command()
def onboard(config: Config) -> None:
    """Run an On-Board FRMCS. SIGTERM or Ctrl-C warns the applications first."""
    _run("onboard", config)


@gateway.command()
def trackside(config: Config) -> None:
    """Run a Trackside Gateway. SIGTERM or Ctrl-C warns the applications first."""
    _run("trackside", config)


@gateway.command()
def domain(config: Config) -> None:
    """Run the simulated service domain."""
    import uvloop

    from iwf.gateway.host.config import GatewayLog
    from iwf.lab.gateway.serve import load_domain, run_domain
    from iwf.server.observe.logs import logging_to_stderr
    from iwf.server.transport.tls import TlsError

    _require(config)
    with reporting_problems(config):
        settings, token = load_domain(config)
    try:
        with logging_to_stderr(GatewayLog()):
            uvloop.run(run_domain(settings, config.parent, token))
    except (OSError, TlsError) as error:
        fail(str(error))


@gateway.command()
def openapi(kind: Annotated[Kind, typer.Argument(help="Whose API.")]) -> None:
    """Print the OpenAPI description of OBapp or TSapp."""
    import json

    from iwf.gateway.openapi import description

    typer.echo(json.dumps(description(kind), indent=2))
