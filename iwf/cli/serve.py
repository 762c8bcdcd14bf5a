"""iwf serve"""

import typer

from iwf.cli.common import DEFAULT_CONFIG, NEGATIVE_RESULT, ConfigOption, fail, reporting_problems


def serve(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Run the server.

    SIGHUP reloads the configuration. SIGTERM or Ctrl-C lets calls finish first; a second one
    stops at once. The exit status is 1 if records could not be written, and went to the log.
    """
    import gc
    import signal

    gc.disable()  # stored calls are silent until we run, and importing makes no garbage
    signal.signal(signal.SIGHUP, lambda *_: None)  # an early reload must not end the start

    import uvloop  # it saves a tenth of the CPU of each call

    from iwf.config.load import load_for_start
    from iwf.media.workers.pool import MediaError
    from iwf.server.observe.logs import logging_to_stderr
    from iwf.server.server import Server
    from iwf.server.stores import StoreError
    from iwf.server.transport.sockets import ListenError
    from iwf.server.transport.tls import TlsError

    async def run() -> int:
        gc.enable()
        server = Server(loaded.pop(), logs)
        await server.run()
        return server.unwritten_records

    try:
        with reporting_problems(config):
            loaded = [load_for_start(config)]  # handed over, so that a reload can free the tables
            with logging_to_stderr(loaded[0].settings.log) as logs:
                unwritten = uvloop.run(run())
    except (ListenError, MediaError, StoreError, TlsError) as error:
        fail(str(error))
    if unwritten:
        raise typer.Exit(NEGATIVE_RESULT)
