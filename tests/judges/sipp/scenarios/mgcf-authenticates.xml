<?xml version="1.0" encoding="UTF-8"?>
<!-- A caller that meets our challenge, and has preconditions (RFC 3312 13.2). -->
<scenario name="MGCF authenticates">
  <send retrans="200"><![CDATA[
    INVITE sip:04320031101@ims.rail.example;user=gsmr SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:+4317700001@mgcf.rail.example;user=phone>;tag=[call_number]
    To: <sip:04320031101@ims.rail.example;user=gsmr>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:mgcf@[local_ip]:[local_port]>
    Content-Length: 0
  ]]></send>
  <recv response="401" auth="true"/>
  <send><![CDATA[
    ACK sip:04320031101@ims.rail.example;user=gsmr SIP/2.0
    [last_Via:]
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>

  <send retrans="200"><![CDATA[
    INVITE sip:04320031101@ims.rail.example;user=gsmr SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:+4317700001@mgcf.rail.example;user=phone>;tag=[call_number]
    To: <sip:04320031101@ims.rail.example;user=gsmr>
    Call-ID: [call_id]
    CSeq: 2 INVITE
    Contact: <sip:mgcf@[local_ip]:[local_port]>
    [authentication username=mgcf password=theirs]
    Require: precondition
    Supported: 100rel
    P-Charging-Vector: icid-value=4711;orig-ioi=msc.example
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
    a=curr:qos local none
    a=curr:qos remote none
    a=des:qos mandatory local sendrecv
    a=des:qos none remote sendrecv
  ]]></send>
  <recv response="183">
    <action>
      <ereg search_in="body" regexp="a=conf:qos remote sendrecv" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="Require: precondition" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Charging-Vector:" regexp="icid-value=4711;.*term-ioi=" check_it="true" assign_to="_"/>
    </action>
  </recv>
  <Reference variables="_"/>
</scenario>
