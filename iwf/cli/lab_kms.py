"""iwf lab kms"""

from pathlib import Path
from typing import Annotated

import typer

from iwf.cli.common import fail


def kms(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="For its secrets, its token and its certificates.")
    ],
    identity: Annotated[
        list[str] | None,
        typer.Option(metavar="URI", help="Give out this identity's key sets. May be repeated."),
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1; 0 is any.")] = 0,
) -> None:
    """Play the MC system's KMS over HTTPS, and print the table with which an IWF uses it."""
    import json
    import signal

    from iwf.keys.fault import KeyFault
    from iwf.lab.kms import LabKms
    from iwf.lab.kms_server import KmsServer

    stop = {signal.SIGTERM, signal.SIGINT}
    before = signal.pthread_sigmask(signal.SIG_BLOCK, stop)  # for the server's threads too
    try:
        server = KmsServer(LabKms.kept_in(folder), folder, identity or [], port)
        lines = (f"{name} = {json.dumps(value)}" for name, value in server.settings.items())
        typer.echo("\n".join(["[[security.kms]]", *lines]))
        signal.sigwait(stop)
        server.close()
    except (OSError, KeyFault) as error:
        fail(f"The KMS cannot start: {error}")
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
