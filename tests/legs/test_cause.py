from iwf.legs.reason import of_message
from iwf.sip.message import Request


def test_an_unclosed_quote_in_one_reason_does_not_hide_the_next():
    reasons = [("Reason", 'SIP;text="gone'), ("Reason", "Q.850;cause=8")]
    assert of_message(Request("BYE", "sip:iwf.example", reasons)).q850 == 8
