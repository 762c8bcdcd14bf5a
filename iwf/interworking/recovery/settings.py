"""The [cluster] table."""

from pydantic import Field

from iwf.base.settings import Section


class ClusterSettings(Section):
    lease: float = Field(
        default=1.5,
        ge=0.5,
        description="Seconds without a sign of life until other nodes take over a node's calls.",
    )
    claim_wait: float = Field(
        default=0.1,
        gt=0,
        description="Seconds that a new group call waits for the store before it goes ahead.",
    )
