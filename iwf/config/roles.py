"""What a person may do with the admin API."""

from collections.abc import Iterable
from enum import StrEnum


class Role(StrEnum):
    METRICS = "metrics"
    VIEWER = "viewer"
    OPERATOR = "operator"
    PROVISIONER = "provisioner"
    INVESTIGATOR = "investigator"
    ADMINISTRATOR = "administrator"


_INCLUDES: dict[Role, Iterable[Role]] = {
    Role.METRICS: (),
    Role.VIEWER: (Role.METRICS,),
    Role.OPERATOR: (Role.METRICS, Role.VIEWER),
    Role.PROVISIONER: (Role.METRICS, Role.VIEWER),
    Role.INVESTIGATOR: (Role.METRICS, Role.VIEWER),
    Role.ADMINISTRATOR: Role,
}


def with_included(roles: Iterable[Role]) -> frozenset[Role]:
    return frozenset(each for role in roles for each in (role, *_INCLUDES[role]))
