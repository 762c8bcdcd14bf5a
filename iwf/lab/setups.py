"""Settings that some scenarios need, and that the example configuration does not have."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from iwf.config import Config
from iwf.lab import secured_setup


class Setup(NamedTuple):
    what: str  # completes "it needs ..."
    # Writes any further files into the demo's folder, and returns the tables to override.
    prepare: Callable[[Path], Mapping[str, Mapping[str, Any]]]
    present: Callable[[Config], bool]
    lacking: Callable[[], str | None] = lambda: None  # why this machine cannot run it
    settled: Callable[[str], bool] = lambda log: True  # whether its server can be called yet


SETUPS: dict[str, Setup] = {
    "secured": Setup(
        "[security] with the lab's own KMS, as in iwf demo",
        secured_setup.prepare,
        secured_setup.present,
        secured_setup.lacking,
        secured_setup.settled,
    ),
}
