"""Calls between the simulated networks."""

from tests.example_numbers import REC_AREA
from tests.server.rig import until


def rec(networks, origin):
    """The GSM-R group call and the ad hoc group, once they are linked."""
    lab = networks.lab
    if origin == "gsmr":
        return networks.rec()
    group = networks.do(lab.frmcs.raise_rec, "West-Junction")
    vgcs = until(lambda: lab.gsmr.running(REC_AREA))
    until(lambda: group.members and vgcs.dispatchers)
    return vgcs, group


def private_call(networks):
    call = networks.call()
    assert call.up, call.status
    return call, networks.lab.frmcs.incoming[-1]


def stands(vgcs, group):
    """The REC goes on in both networks, with one leg in each."""
    linked = len(vgcs.dispatchers) == len(group.members) == 1
    return linked and group.alerting and not vgcs.over and not vgcs.killed


def await_stored(cluster, *legs):
    """No node could take over a dialog that the store does not have yet."""
    redis = cluster.redis

    def stored():
        records = redis.ask("mget", *redis.keys("call"), *redis.keys("links"))
        return all(leg.session.dialog.id[0] in records for leg in legs)

    until(stored)
