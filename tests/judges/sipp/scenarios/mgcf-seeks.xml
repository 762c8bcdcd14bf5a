<?xml version="1.0" encoding="UTF-8"?>
<!-- A GSM-R driver calls train 90001, which may be in either network. -->
<scenario name="MGCF seeks a train">
  <send retrans="200"><![CDATA[
    INVITE sip:04329000101@ims.rail.example;user=gsmr SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:+4317700001@mgcf.rail.example;user=phone>;tag=[pid]
    To: <sip:04329000101@ims.rail.example;user=gsmr>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:mgcf@[local_ip]:[local_port];transport=[transport]>
    P-Asserted-Identity: <sip:+4317700001@mgcf.rail.example;user=phone>
    Resource-Priority: q735.3
    User-to-User: 0005064023214305F1;encoding=hex;content=gsmr-uui
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
    a=rtpmap:8 PCMA/8000

  ]]></send>

  <recv response="100" optional="true"/>

  <recv response="404" optional="true" next="refused">
    <action>
      <ereg search_in="hdr" header="Warning:" regexp="handed our call for 04329000101 back" check_it="true" assign_to="_"/>
      <log message="refused"/>
    </action>
  </recv>

  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="sip:[+]4317700002@" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="m=audio [1-9][0-9]* RTP/AVP 8" check_it="true" assign_to="_"/>
      <log message="answered"/>
    </action>
  </recv>

  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:+4317700001@mgcf.rail.example;user=phone>;tag=[pid]
    To: <sip:04329000101@ims.rail.example;user=gsmr>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>

  <send retrans="200"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:+4317700001@mgcf.rail.example;user=phone>;tag=[pid]
    To: <sip:04329000101@ims.rail.example;user=gsmr>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Reason: Q.850;cause=16
    Content-Length: 0

  ]]></send>

  <recv response="200" next="end"/>

  <label id="refused"/>

  <send><![CDATA[
    ACK sip:04329000101@ims.rail.example;user=gsmr SIP/2.0
    [last_Via:]
    Max-Forwards: 70
    From: <sip:+4317700001@mgcf.rail.example;user=phone>;tag=[pid]
    To: <sip:04329000101@ims.rail.example;user=gsmr>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>

  <label id="end"/>

  <Reference variables="_"/>
</scenario>
