"""The requirements that no packet at the reference points can decide, each with the reason."""

from typing import NamedTuple


class Untested(NamedTuple):
    clauses: str
    reason: str


def _frs(numbers: str) -> str:
    return ", ".join(f"FRS {number}" for number in numbers.split())


UNTESTED = [
    Untested("6.2/5", "It says how the text names parameters, and asks nothing of a system."),
    Untested(
        "6.3.0/2, 6.3.1.1/8, FRS 6.1.10i",
        "The mapping has to be configurable, and no reference point carries configuration. The "
        "other purposes show that the declared configuration is in force.",
    ),
    Untested(
        "6.3.1.1/6, 6.3.1.1/7",
        "The SIP core has to be reachable from GSM-R, and the campaign takes the place of both.",
    ),
    Untested(
        _frs("8.2.4.8.15 8.2.4.8.16 10.8.4.2 10.8.4.3 10.8.4.23 10.8.4.24"),
        "They concern the registration of identities, for which no reference point has a message.",
    ),
    Untested(
        _frs("8.2.4.8.17 8.2.4.8.19 8.2.4.8.20"),
        "They ask for queries of trains and locations, for which no reference point has a message.",
    ),
    Untested(_frs("8.2.11.6.9"), "Arbitration happens in FRMCS, between a server and a terminal."),
    Untested(_frs("10.3.4.20 10.3.4.21"), "The list of controllers is shown by a terminal."),
    Untested(_frs("11.34.3.1"), "The GSM-R network does this routing, before the IWF is reached."),
    Untested(
        _frs("11.34.3.2 11.34.3.19"),
        "No text that we hold gives the alarm of an FRMCS safety device a form, so the campaign "
        "cannot send one.",
    ),
    Untested(
        _frs(
            "8.2.4.8.6 8.2.4.8.7 8.2.4.8.9 8.2.4.8.12 10.2.4.20 10.2.4.24 10.6.4.12 10.6.4.16 "
            "10.8.4.13 10.8.4.17"
        ),
        "A terminal that changes system registers there itself, and the IWF sees nothing of it.",
    ),
    Untested(
        _frs(
            "10.2.4.13i 10.2.4.14i 10.3.4.3i 10.3.4.4i 10.4.4.2i 10.4.4.3i 10.5.5.5i 10.5.5.6i "
            "10.6.4.5i 10.6.4.6i 10.8.4.6i 10.8.4.7i 10.11.4.16i 10.11.4.17i 10.23.4.1i 10.23.4.2i"
        ),
        "A terminal selects its system, by hand or on a trigger.",
    ),
    Untested(
        _frs(
            "10.2.4.21 10.2.4.25 10.2.4.27 10.3.4.10 10.3.4.13 10.3.4.15 10.4.4.9 10.4.4.12 "
            "10.4.4.14 10.5.5.13 10.5.5.14 10.5.5.15 10.5.5.17 10.5.5.18 10.5.5.19 10.5.5.20 "
            "10.6.4.13 10.6.4.17 10.6.4.19 10.8.4.14 10.8.4.18 10.8.4.20 10.11.4.24 10.11.4.25 "
            "10.11.4.26 10.11.4.27 10.11.4.28 10.11.4.29 10.23.4.8 10.23.4.10 10.23.4.11 "
            "10.23.4.13 11.34.3.11 11.34.3.14"
        ),
        "They concern a user's calls during a move between the systems. That takes a terminal and "
        "both radio networks, and the IWF sees no move.",
    ),
]
