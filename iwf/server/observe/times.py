"""Times as logs, records and the API write them: RFC 3339, UTC, to the millisecond."""

import time
from functools import lru_cache


def utc(seconds: float) -> str:
    whole, milliseconds = divmod(int(seconds * 1000), 1000)
    return f"{_second(whole)}.{milliseconds:03d}Z"


def utc_or_none(seconds: float | None) -> str | None:
    return None if seconds is None else utc(seconds)


@lru_cache(maxsize=256)
def _second(whole: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(whole))
