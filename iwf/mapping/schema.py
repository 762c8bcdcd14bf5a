"""The tables' columns, as operators see them."""

from typing import NamedTuple

Cells = dict[str, str]  # a row, by column


class Schema(NamedTuple):
    required: tuple[str, ...]  # a file's header must have these
    optional: tuple[str, ...]
    key: tuple[str, ...]  # the columns that tell one row from another

    @property
    def columns(self) -> tuple[str, ...]:
        return self.required + self.optional


def _schema(required: str, optional: str, key: str) -> Schema:
    return Schema(tuple(required.split()), tuple(optional.split()), tuple(key.split()))


TABLES = {
    "networks": _schema(
        "international_code organisation_code gcrep_mcptt_id gcrep_number",
        "default_area train_digits",
        "gcrep_mcptt_id",
    ),
    "routes": _schema("prefix home present_as", "", "prefix"),
    "subscribers": _schema("mc_id number", "kind mcdata_id", "mc_id"),
    "areas": _schema(
        "international_code kind number name", "", "international_code kind number name"
    ),
    "groups": _schema(
        "call_type group_id frmcs_call_type emlpp",
        "mc_group mc_session_type mc_affiliation mc_psi gsmr_network gsmr_area",
        "call_type group_id gsmr_network gsmr_area",
    ),
    "controllers": _schema(
        "short_code controller",
        "area cell international_code",
        "international_code short_code area cell",
    ),
    "priorities": _schema(
        "emlpp requested_priority direction", "", "emlpp requested_priority direction"
    ),
}
LARGE_TABLES = ("routes", "subscribers")  # they grow with the users, and no group call needs them
LEFT_OUT_IF_LEAN = (*LARGE_TABLES, "controllers")
