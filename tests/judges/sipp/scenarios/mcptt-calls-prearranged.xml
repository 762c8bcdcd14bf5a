<?xml version="1.0" encoding="UTF-8"?>
<!-- A driver calls a pre-arranged group to which the GCRep is affiliated. The server ends it. -->
<scenario name="MCPTT server calls a pre-arranged group">
  <send retrans="200" start_txn="invite"><![CDATA[
    INVITE sip:participating@iwf.rail.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:groups@mcx.rail.example>;tag=[call_number]
    To: <sip:participating@iwf.rail.example>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:session-2@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
    P-Asserted-Identity: <sip:groups@mcx.rail.example>
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Supported: timer
    Session-Expires: 1800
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
    m=application [floor_port] udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=5

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <session-type>prearranged</session-type>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:gcrep@at.iwf.rail.example</mcpttURI></mcptt-request-uri>
    <mcptt-calling-user-id type="Normal"><mcpttURI>sip:cab.4711@mcx.rail.example</mcpttURI></mcptt-calling-user-id>
    <mcptt-calling-group-id type="Normal"><mcpttURI>sip:workers@mcx.rail.example</mcpttURI></mcptt-calling-group-id>
    <anyExt>
    <functional-alias-URI type="Normal"><mcpttURI>sip:311.Leading%20driver@0081</mcpttURI></functional-alias-URI>
    <user-requested-priority>100201</user-requested-priority>
    </anyExt>
    </mcptt-Params></mcpttinfo>
    --part--

  ]]></send>

  <recv response="100" response_txn="invite" optional="true"/>

  <recv response="180" response_txn="invite"/>

  <recv response="200" response_txn="invite" rrs="true">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp=";[+]g.3gpp.mcptt(;|$)" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="To:" regexp="[^ ].*" check_it="true" assign_to="iwf"/>
      <ereg search_in="msg" regexp="isfocus" check_it_inverse="true" assign_to="_"/>
      <ereg search_in="body" regexp="m=audio [1-9][0-9]* RTP/AVP 97[[:space:]]" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="m=application [1-9][0-9]* udp MCPTT" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=fmtp:MCPTT [^[:space:]]*mc_queueing" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="mc_implicit_request" check_it_inverse="true" assign_to="_"/>
    </action>
  </recv>

  <send ack_txn="invite"><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:groups@mcx.rail.example>;tag=[call_number]
    To: <sip:participating@iwf.rail.example>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>

  <nop>
    <action>
      <log message="joined"/>
    </action>
  </nop>

  <!-- The test gives the cue when the other network has seen all that it should. -->
  <recv request="NOTIFY"/>

  <send retrans="200" start_txn="bye"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:groups@mcx.rail.example>;tag=[call_number]
    To: [$iwf]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Length: 0

  ]]></send>

  <recv response="200" response_txn="bye"/>

  <Reference variables="_"/>
</scenario>
