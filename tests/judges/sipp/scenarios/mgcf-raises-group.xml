<?xml version="1.0" encoding="UTF-8"?>
<!-- A controller, whose position is given, begins group call 560 in area 12345, and later ends it. -->
<scenario name="MGCF raises a group call">
  <send retrans="200" start_txn="invite"><![CDATA[
    INVITE sip:+4318800000@ims.rail.example;user=phone SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:0435012345560@mgcf.rail.example;user=gsmr>;tag=[call_number]
    To: <sip:+4318800000@ims.rail.example;user=phone>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:mgcf@[local_ip]:[local_port];transport=[transport]>
    P-Asserted-Identity: <sip:+4317700001@mgcf.rail.example;user=phone>
    Require: resource-priority
    Supported: timer
    Session-Expires: 600
    Resource-Priority: q735.3
    Recv-Info: etsi.groupcall.control
    Allow: INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, OPTIONS
    User-to-User: 0005064073214305F1060E6062FAA20B17D410E30900A07D20;encoding=hex;content=gsmr-uui
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8 101
    a=rtpmap:8 PCMA/8000
    a=rtpmap:101 telephone-event/8000
    a=fmtp:101 0-15
    a=ptime:20

  ]]></send>

  <recv response="100" response_txn="invite" optional="true"/>

  <recv response="180" response_txn="invite"/>

  <recv response="200" response_txn="invite" rrs="true">
    <action>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="&lt;sip:[+]4318800000@ims.rail.example;user=phone&gt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="m=audio [1-9][0-9]* RTP/AVP 8 101[[:space:]]" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="To:" regexp="[^ ].*" check_it="true" assign_to="gcrep"/>
    </action>
  </recv>

  <send ack_txn="invite"><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:0435012345560@mgcf.rail.example;user=gsmr>;tag=[call_number]
    To: <sip:+4318800000@ims.rail.example;user=phone>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>

  <!-- A dispatcher that joins counts as talking (EIRENE SRS 3.8), so the IWF has to mute. -->

  <recv request="INFO">
    <action>
      <ereg search_in="hdr" header="Info-Package:" regexp="^ *etsi.groupcall.control$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Content-Type:" regexp="^ *text/plain" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="Method=VGCS-Control" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="action=mute[[:space:]]" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>

  <nop>
    <action>
      <log message="muted"/>
    </action>
  </nop>

  <!-- The test gives the cue when the other network has seen all that it should. -->
  <recv request="NOTIFY"/>

  <send retrans="200" start_txn="bye"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:0435012345560@mgcf.rail.example;user=gsmr>;tag=[call_number]
    To: [$gcrep]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Reason: Q.850;cause=16
    Content-Length: 0

  ]]></send>

  <recv response="200" response_txn="bye"/>

  <Reference variables="_"/>
</scenario>
