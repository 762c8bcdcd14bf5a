"""Settings that some scenarios need, and that the example configuration does not have."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from iwf.config import Config


class Setup(NamedTuple):
    what: str  # completes "it needs ..."
    # Writes any further files into the demo's folder, and returns the tables to override.
    prepare: Callable[[Path], Mapping[str, Mapping[str, Any]]]
    present: Callable[[Config], bool]


SETUPS: dict[str, Setup] = {
    "srtp": Setup(
        'media.srtp = "required"',
        lambda _: {"media": {"srtp": "required"}},
        lambda config: config.settings.media.srtp == "required",
    ),
}
