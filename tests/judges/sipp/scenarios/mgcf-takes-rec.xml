<?xml version="1.0" encoding="UTF-8"?>
<!-- The GSM-R end of mcptt-raises-rec.xml. The IWF must control the call by INFO, unless
     by_digits is set: then the test reads its digits at [speech_port]. -->
<scenario name="MGCF takes a REC">
  <Global variables="by_digits"/>

  <recv request="INVITE">
    <action>
      <!-- The group call register authorises the GCRep number; the PFN names the initiator. -->
      <ereg search_in="msg" regexp="^INVITE sip:0435012345299@mgcf.rail.example;user=gsmr SIP/2.0" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="&lt;sip:[+]4318800000@ims.rail.example;user=phone&gt;" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Resource-Priority:" regexp="^ *q735[.]0$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="User-to-User:" regexp="^ *0005064023001301F1;encoding=hex;content=gsmr-uui$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Require:" regexp="100rel" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Require:" regexp="resource-priority" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Supported:" regexp="timer" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Session-Expires:" regexp="^ *600" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Content-Type:" regexp="^ *application/sdp$" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="m=audio [1-9][0-9]* RTP/AVP 8 0 " check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=rtpmap:([0-9]+) telephone-event/8000" check_it="true" assign_to="_,events"/>
      <ereg search_in="msg" regexp="mcptt" check_it_inverse="true" assign_to="_"/>
    </action>
  </recv>

  <send retrans="200"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=gcr
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:mgcf@[local_ip]:[local_port];transport=[transport]>
    Require: timer
    Session-Expires: 600;refresher=uac
    Recv-Info: etsi.groupcall.control
    Allow: INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, OPTIONS
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [speech_port] RTP/AVP 8 [$events]
    a=rtpmap:8 PCMA/8000
    a=rtpmap:[$events] telephone-event/8000
    a=fmtp:[$events] 0-15
    a=ptime:20

  ]]></send>

  <recv request="ACK">
    <action>
      <log message="events are [$events]"/>
    </action>
  </recv>

  <nop test="by_digits" next="echo"/>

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

  <label id="echo"/>

  <!-- The register invites every dispatcher, also the one who called. -->

  <send retrans="200" start_txn="echo"><![CDATA[
    INVITE sip:+4318800000@ims.rail.example;user=phone SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:0435012345299@mgcf.rail.example;user=gsmr>;tag=[call_number]
    To: <sip:+4318800000@ims.rail.example;user=phone>
    Call-ID: echo///[call_id]
    CSeq: 1 INVITE
    Contact: <sip:mgcf@[local_ip]:[local_port];transport=[transport]>
    P-Asserted-Identity: <sip:+4318800000@mgcf.rail.example;user=phone>
    Require: 100rel, resource-priority
    Supported: timer
    Session-Expires: 600
    Resource-Priority: q735.0
    Recv-Info: etsi.groupcall.control
    Allow: INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, OPTIONS
    User-to-User: 0005064023001301F1;encoding=hex;content=gsmr-uui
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

  <recv response="100" response_txn="echo" optional="true"/>

  <recv response="486" response_txn="echo"/>

  <send ack_txn="echo"><![CDATA[
    ACK sip:+4318800000@ims.rail.example;user=phone SIP/2.0
    [last_Via:]
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>

  <nop>
    <action>
      <log message="echo refused"/>
    </action>
  </nop>

  <nop test="by_digits" next="leaving"/>

  <recv request="INFO">
    <action>
      <ereg search_in="hdr" header="Info-Package:" regexp="^ *etsi.groupcall.control$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Content-Type:" regexp="^ *text/plain" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="Method=VGCS-Control" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="action=kill[[:space:]]" check_it="true" assign_to="_"/>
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
      <log message="killed by INFO"/>
    </action>
  </nop>

  <label id="leaving"/>

  <recv request="BYE">
    <action>
      <ereg search_in="hdr" header="Reason:" regexp="Q.850;cause=16" check_it="true" assign_to="_"/>
      <gettimeofday assign_to="seconds,microseconds"/>
      <log message="left at [$seconds] [$microseconds]"/>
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

  <Reference variables="_"/>
</scenario>
