<?xml version="1.0" encoding="ISO-8859-1"?>
<scenario name="An IP-SM-GW sends a text">
  <send retrans="500"><![CDATA[
    MESSAGE sip:+4318820001@ims.rail.example;user=phone SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:+4317700001@mgcf.rail.example;user=phone>;tag=[call_number]
    To: <sip:+4318820001@ims.rail.example;user=phone>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    P-Asserted-Identity: <tel:+4317700001>
    Accept-Contact: *;+g.oma.sip-im
    Content-Type: message/cpim
    Content-Length: [len]

    From: <tel:+4317700001>
    To: <tel:+4318820001>
    NS: imdn <urn:ietf:params:imdn>
    imdn.Message-ID: sipp-[call_number]

    Content-Type: text/plain

    Text [call_number]
  ]]></send>
  <recv response="202"/>
</scenario>
