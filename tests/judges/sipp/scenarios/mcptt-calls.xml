<?xml version="1.0" encoding="UTF-8"?>
<!-- The driver of train 311, in FRMCS, calls the primary controller, who later hangs up. -->
<scenario name="MCPTT server calls">
  <send retrans="200" start_txn="invite"><![CDATA[
    INVITE sip:participating@iwf.rail.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:private@mcx.rail.example>;tag=[call_number]
    To: <sip:participating@iwf.rail.example>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:session@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
    P-Asserted-Identity: <sip:private@mcx.rail.example>
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Supported: timer
    Session-Expires: 1800
    Answer-Mode: Manual
    Resource-Priority: mcpttp.0
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 97
    i=speech
    a=rtpmap:97 AMR-WB/16000

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <session-type>private</session-type>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:loc-12345.Primary%20controller@0081</mcpttURI></mcptt-request-uri>
    <mcptt-calling-user-id type="Normal"><mcpttURI>sip:cab.4711@mcx.rail.example</mcpttURI></mcptt-calling-user-id>
    <anyExt>
    <functional-alias-URI type="Normal"><mcpttURI>sip:311.Leading%20driver@0081</mcpttURI></functional-alias-URI>
    <user-requested-priority>100200</user-requested-priority>
    </anyExt>
    </mcptt-Params></mcpttinfo>
    --part--

  ]]></send>

  <recv response="100" response_txn="invite" optional="true"/>

  <recv response="180" response_txn="invite" optional="true">
    <action>
      <ereg search_in="msg" regexp="RSeq" check_it_inverse="true" assign_to="_"/>
      <ereg search_in="hdr" header="User-to-User:" regexp="^ *0005064073214305F1;encoding=hex;content=gsmr-uui$" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;functional-alias-URI[^&gt;]*&gt;&lt;mcpttURI&gt;sip:loc-12345[.]Primary%20controller@0081&lt;" check_it="true" assign_to="_"/>
      <log message="rang"/>
    </action>
  </recv>

  <recv response="200" response_txn="invite" rrs="true">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp=";[+]g.3gpp.mcptt(;|$)" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="isfocus" check_it_inverse="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="&lt;sip:participating@iwf.rail.example&gt;" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Session-Expires:" regexp="^ *1800;refresher=ua[cs]$" check_it="true" assign_to="_"/>
      <!-- TS 103 792 table 6.3.3.2.2-2 and 6.3.3.4.1. -->
      <ereg search_in="body" regexp="&lt;mcptt-called-party-id[^&gt;]*&gt;&lt;mcpttURI&gt;sip:[+]4317700002@iwf[.]rail[.]example;user=phone&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;functional-alias-URI[^&gt;]*&gt;&lt;mcpttURI&gt;sip:loc-12345[.]Primary%20controller@0081&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="User-to-User:" regexp="^ *0005064073214305F1;encoding=hex;content=gsmr-uui$" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="m=audio [1-9][0-9]* RTP/AVP 97[[:space:]]" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=rtpmap:97 AMR-WB/16000" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="m=application" check_it_inverse="true" assign_to="_"/>
    </action>
  </recv>

  <send ack_txn="invite"><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:private@mcx.rail.example>;tag=[call_number]
    To: <sip:participating@iwf.rail.example>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>

  <recv request="BYE">
    <action>
      <ereg search_in="msg" regexp="^BYE sip:session@" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Reason:" regexp="Q.850;cause=16" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="User-to-User:" regexp="^ *0005064073214305F1;encoding=hex;content=gsmr-uui$" check_it="true" assign_to="_"/>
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
