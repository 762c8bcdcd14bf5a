<?xml version="1.0" encoding="UTF-8"?>
<!-- The GSM-R end of mcptt-calls.xml: it rings reliably, answers and hangs up. -->
<scenario name="MGCF answers">
  <recv request="INVITE" rrs="true">
    <action>
      <!-- TS 103 792 table 6.3.3.2.2-1; the PFN is 04320031101. -->
      <ereg search_in="msg" regexp="^INVITE sip:04371234501@mgcf.rail.example;user=gsmr SIP/2.0" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="&lt;sip:[+]4318814711@ims.rail.example;user=phone&gt;" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Resource-Priority:" regexp="^ *q735[.]2$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="User-to-User:" regexp="^ *0005064023001301F1;encoding=hex;content=gsmr-uui$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Require:" regexp="100rel" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Require:" regexp="resource-priority" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Supported:" regexp="timer" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Session-Expires:" regexp="^ *600" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Content-Type:" regexp="^ *application/sdp$" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="m=audio [1-9][0-9]* RTP/AVP 8 0 " check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=rtpmap:([0-9]+) telephone-event/8000" check_it="true" assign_to="_,events"/>
      <ereg search_in="msg" regexp="mcptt" check_it_inverse="true" assign_to="_"/>
      <ereg search_in="hdr" header="Via:" regexp="[^ ].*" check_it="true" assign_to="via"/>
      <ereg search_in="hdr" header="From:" regexp="[^ ].*" check_it="true" assign_to="caller"/>
      <ereg search_in="hdr" header="To:" regexp="[^ ].*" check_it="true" assign_to="called"/>
      <ereg search_in="hdr" header="CSeq:" regexp="[0-9]+" assign_to="cseq"/>
    </action>
  </recv>

  <!-- The PFN is 04371234501. -->

  <send retrans="200"><![CDATA[
    SIP/2.0 180 Ringing
    [last_Via:]
    [last_From:]
    [last_To:];tag=[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:mgcf@[local_ip]:[local_port];transport=[transport]>
    Require: 100rel
    RSeq: 4711
    User-to-User: 0005064073214305F1;encoding=hex;content=gsmr-uui
    Content-Length: 0

  ]]></send>

  <recv request="PRACK">
    <action>
      <ereg search_in="msg" regexp="^PRACK sip:mgcf@" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="RAck:" regexp="^ *4711 ([0-9]+) INVITE$" check_it="true" assign_to="_,racked"/>
      <strcmp assign_to="order" variable="racked" variable2="cseq"/>
      <test assign_to="_" variable="order" compare="equal" value="0" check_it="true"/>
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

  <pause milliseconds="300"/>

  <send retrans="200"><![CDATA[
    SIP/2.0 200 OK
    Via: [$via]
    From: [$caller]
    To: [$called];tag=[call_number]
    Call-ID: [call_id]
    CSeq: [$cseq] INVITE
    Contact: <sip:mgcf@[local_ip]:[local_port];transport=[transport]>
    P-Asserted-Identity: <sip:+4317700002@mgcf.rail.example;user=phone>
    Require: timer
    Session-Expires: 600;refresher=uac
    Allow: INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, OPTIONS
    User-to-User: 0005064073214305F1;encoding=hex;content=gsmr-uui
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8 [$events]
    a=rtpmap:8 PCMA/8000
    a=rtpmap:[$events] telephone-event/8000
    a=fmtp:[$events] 0-15
    a=ptime:20

  ]]></send>

  <recv request="ACK">
    <action>
      <ereg search_in="msg" regexp="^ACK sip:mgcf@" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <send retrans="200" start_txn="bye"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: [$called];tag=[call_number]
    To: [$caller]
    Call-ID: [call_id]
    CSeq: 1 BYE
    Reason: Q.850;cause=16
    User-to-User: 0005064073214305F1;encoding=hex;content=gsmr-uui
    Content-Length: 0

  ]]></send>

  <recv response="200" response_txn="bye"/>

  <Reference variables="_"/>
</scenario>
