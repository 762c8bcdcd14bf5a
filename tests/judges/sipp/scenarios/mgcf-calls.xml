<?xml version="1.0" encoding="UTF-8"?>
<!-- The driver of train 12345, in GSM-R, calls the driver of train 311 and later hangs up. -->
<scenario name="MGCF calls">
  <!-- User-to-User holds PFN 04321234501 and then a train position. -->

  <send retrans="200" start_txn="invite"><![CDATA[
    INVITE sip:04320031101@ims.rail.example;user=gsmr SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:+4317700001@mgcf.rail.example;user=phone>;tag=[call_number]
    To: <sip:04320031101@ims.rail.example;user=gsmr>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:mgcf@[local_ip]:[local_port];transport=[transport]>
    P-Asserted-Identity: <sip:+4317700001@mgcf.rail.example;user=phone>
    Require: 100rel, resource-priority
    Supported: timer
    Session-Expires: 600
    Min-SE: 600
    Resource-Priority: q735.3
    Allow: INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, OPTIONS
    User-to-User: 0005064023214305F1060E6062FAA20B17D410E30900A07D20;encoding=hex;content=gsmr-uui
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8 0 101
    a=rtpmap:8 PCMA/8000
    a=rtpmap:0 PCMU/8000
    a=rtpmap:101 telephone-event/8000
    a=fmtp:101 0-15
    a=ptime:20

  ]]></send>

  <label id="waiting"/>

  <recv response="100" response_txn="invite" optional="true"/>

  <!-- Loss may cost the 180, so the test counts them. -->

  <recv response="180" response_txn="invite" optional="true" rrs="true" next="ringing">
    <action>
      <ereg search_in="hdr" header="Require:" regexp="100rel" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="RSeq:" regexp="[^ ].*" check_it="true" assign_to="rseq"/>
      <log message="rang"/>
    </action>
  </recv>

  <recv response="200" response_txn="prack" optional="true">
    <action>
      <log message="PRACK answered"/>
    </action>
  </recv>

  <recv response="200" response_txn="invite" rrs="true">
    <action>
      <!-- TS 103 792 tables 6.3.3.2.1-3 and 6.2-2: the MC service ID as a number, the alias as a PFN. -->
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="&lt;sip:[+]4318814711@ims.rail.example;user=phone&gt;" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="User-to-User:" regexp="^ *0005064023001301F1;encoding=hex;content=gsmr-uui$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Session-Expires:" regexp="^ *600;refresher=ua[cs]$" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="m=audio [1-9][0-9]* RTP/AVP 8 101[[:space:]]" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=rtpmap:101 telephone-event/8000" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="mcptt" check_it_inverse="true" assign_to="_"/>
    </action>
  </recv>

  <send ack_txn="invite"><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:+4317700001@mgcf.rail.example;user=phone>;tag=[call_number]
    To: <sip:04320031101@ims.rail.example;user=gsmr>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>

  <send retrans="200" start_txn="bye"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:+4317700001@mgcf.rail.example;user=phone>;tag=[call_number]
    To: <sip:04320031101@ims.rail.example;user=gsmr>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 3 BYE
    Reason: Q.850;cause=16
    User-to-User: 0005064023214305F1;encoding=hex;content=gsmr-uui
    Content-Length: 0

  ]]></send>

  <recv response="200" response_txn="bye" next="end"/>

  <label id="ringing"/>

  <!-- If it is lost, the IWF repeats the 180. -->

  <send start_txn="prack" next="waiting"><![CDATA[
    PRACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:+4317700001@mgcf.rail.example;user=phone>;tag=[call_number]
    To: <sip:04320031101@ims.rail.example;user=gsmr>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 PRACK
    RAck: [$rseq] 1 INVITE
    Content-Length: 0

  ]]></send>

  <label id="end"/>

  <Reference variables="_"/>
</scenario>
