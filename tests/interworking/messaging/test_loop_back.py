"""A text from FRMCS that GSM-R routes back (TS 103 792 6.3.2.2 and 6.3.3.3.2)."""


def test_a_text_that_gsmr_routes_back_is_mapped_twice(world):
    world.sds("Hi", to="sip:+4318814711@iwf.rail.example;user=phone")
    (out,) = world.gateway.requests
    assert (out.uri, world.server.requests) == ("sip:+4318814711@mgcf.rail.example;user=phone", [])
    sender = out["P-Asserted-Identity"].strip("<>")
    response = world.im(out.body, "message/cpim", to=out.uri, sender=sender)
    (back,) = world.server.requests
    assert (response().status, back.target, back.text) == (
        202,
        "sip:cab.4711@mcx.rail.example",
        "Hi",
    )
    assert back.info("mcdata-calling-user-id") == "sip:+4318820001@iwf.rail.example;user=phone"
