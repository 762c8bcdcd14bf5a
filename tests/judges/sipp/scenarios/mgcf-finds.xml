<?xml version="1.0" encoding="UTF-8"?>
<!-- The GSM-R end of mgcf-seeks.xml. It answers on the test's cue. -->
<scenario name="MGCF finds the train">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:04329000101@mgcf.rail.example;user=gsmr SIP/2.0" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="sip:[+]4317700001@" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Resource-Priority:" regexp="^ *q735[.]3$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Max-Forwards:" regexp="^ *69$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="User-to-User:" regexp="^ *0005064023214305F1;encoding=hex;content=gsmr-uui$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Via:" regexp="[^ ].*" check_it="true" assign_to="via"/>
      <ereg search_in="hdr" header="From:" regexp="[^ ].*" check_it="true" assign_to="caller"/>
      <ereg search_in="hdr" header="To:" regexp="[^ ].*" check_it="true" assign_to="called"/>
      <ereg search_in="hdr" header="CSeq:" regexp="[^ ].*" check_it="true" assign_to="cseq"/>
      <log message="[call_id]"/>
    </action>
  </recv>

  <send><![CDATA[
    SIP/2.0 100 Trying
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>

  <recv request="NOTIFY"/>

  <send retrans="200"><![CDATA[
    SIP/2.0 200 OK
    Via: [$via]
    From: [$caller]
    To: [$called];tag=[call_number]
    Call-ID: [call_id]
    CSeq: [$cseq]
    Contact: <sip:mgcf@[local_ip]:[local_port];transport=[transport]>
    P-Asserted-Identity: <sip:+4317700002@mgcf.rail.example;user=phone>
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

  <recv request="BYE">
    <action>
      <ereg search_in="hdr" header="Reason:" regexp="cause=16" check_it="true" assign_to="_"/>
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
