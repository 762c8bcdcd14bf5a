<?xml version="1.0" encoding="UTF-8"?>
<!-- The controlling function for mgcf-raises-group.xml. It rings, and answers. -->
<scenario name="MCPTT server takes a pre-arranged call">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:groups@mcx.rail.example SIP/2.0" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;session-type&gt;prearranged&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;mcptt-request-uri[^&gt;]*&gt;&lt;mcpttURI&gt;sip:workers@mcx.rail.example&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;mcptt-calling-user-id[^&gt;]*&gt;&lt;mcpttURI&gt;sip:gcrep@at.iwf.rail.example&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="criterias" check_it_inverse="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=fmtp:MCPTT [^[:space:]]*mc_priority=15;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;latitude[^&gt;]*&gt;&lt;threebytes&gt;44933[0-9][0-9]&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=rtpmap:([0-9]+) AMR-WB/16000" check_it="true" assign_to="_,amr_wb"/>
    </action>
  </recv>

  <send><![CDATA[
    SIP/2.0 180 Ringing
    [last_Via:]
    [last_From:]
    [last_To:];tag=focus
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:session-1@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;isfocus
    Content-Length: 0

  ]]></send>

  <send retrans="200"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=focus
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:session-1@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;isfocus
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP [$amr_wb]
    a=rtpmap:[$amr_wb] AMR-WB/16000
    m=application [floor_port] udp MCPTT
    a=fmtp:MCPTT mc_priority=15

  ]]></send>

  <recv request="ACK"/>

  <recv request="BYE">
    <action>
      <ereg search_in="msg" regexp="^BYE sip:session-1@" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="User requested release" check_it="true" assign_to="_"/>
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
