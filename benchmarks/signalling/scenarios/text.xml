<?xml version="1.0" encoding="UTF-8"?>
<!-- A text from GSM-R. The fields are the sender and the recipient. -->
<scenario name="Text">
  <send retrans="500"><![CDATA[
    MESSAGE sip:[field1]@ims.rail.example;user=phone SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[field0]@mgcf.rail.example;user=phone>;tag=[call_number]
    To: <sip:[field1]@ims.rail.example;user=phone>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    P-Asserted-Identity: <sip:[field0]@mgcf.rail.example;user=phone>
    Content-Type: text/plain;charset=utf-8
    Content-Length: [len]

    Platform [call_number] is clear.
  ]]></send>

  <recv response="100" optional="true"/>

  <recv response="202" optional="true" next="end"/>

  <recv response="200"/>

  <label id="end"/>
</scenario>
