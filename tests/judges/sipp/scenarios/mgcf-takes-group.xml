<?xml version="1.0" encoding="UTF-8"?>
<!-- The GSM-R end of mcptt-calls-prearranged.xml. The IWF must use group_control = "info". -->
<scenario name="MGCF takes a group call">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:0435012345560@mgcf.rail.example;user=gsmr SIP/2.0" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="&lt;sip:[+]4318800000@" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Resource-Priority:" regexp="^ *q735[.]3$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="User-to-User:" regexp="^ *0005064023001301F1;" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <send><![CDATA[
    SIP/2.0 180 Ringing
    [last_Via:]
    [last_From:]
    [last_To:];tag=gcr
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:mgcf@[local_ip]:[local_port];transport=[transport]>
    Content-Length: 0

  ]]></send>

  <send retrans="200"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=gcr
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:mgcf@[local_ip]:[local_port];transport=[transport]>
    Recv-Info: etsi.groupcall.control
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

  <recv request="ACK"/>

  <recv request="INFO">
    <action>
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

  <recv request="INFO">
    <action>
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

  <recv request="BYE"/>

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
