"""Why a key cannot be had or used."""

# TS 24.379 4.4.2. A peer is told this for every cause, so that it learns nothing by trying.
REFUSAL = "136 authentication of the MIKEY-SAKKE I_MESSAGE failed"


class KeyFault(Exception):
    """The text is for the operator. It holds no key, and never goes to a peer."""


class Malformed(KeyFault):
    """The input does not have the format that it should have."""


class WrongSignature(KeyFault):
    """The input was changed on its way, or is not from whom it claims."""


class Overloaded(KeyFault):
    """More urgent work has taken its place, so nothing is known against the input."""
