<?xml version="1.0" encoding="UTF-8"?>
<!-- An MCPTT server that is unlike our simulated one. It resolves an alias without a 300, sends
     183 in place of 180, and uses short header names. [focus] and [user] can make it wrong. -->
<scenario name="mcptt-server">
  <recv request="INVITE">
    <action>
      <ereg regexp="sip:\+4930555@gw\.bahn\.example;user=phone" search_in="body" check_it="true" assign_to="caller"/>
      <ereg regexp="m=audio [0-9]+ RTP/AVP 8" search_in="body" check_it="true" assign_to="audio"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 183 Session Progress
    [last_Via:]
    [last_From:]
    [last_To:];tag=s[call_number]
    i: [call_id]
    [last_CSeq:]
    m: <sip:s[call_number]@[local_ip]:[local_port]>[focus]
    l: 0

  ]]></send>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 Fine
    [last_Via:]
    [last_From:]
    [last_To:];tag=s[call_number]
    i: [call_id]
    [last_CSeq:]
    m: <sip:s[call_number]@[local_ip]:[local_port]>[focus]
    c: multipart/mixed; boundary="part"
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-called-party-id>
    <mcpttURI>sip:[user]@FRMCS.bahn.example</mcpttURI>
    </mcptt-called-party-id></mcptt-Params></mcpttinfo>
    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [media_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8

    --part--
  ]]></send>
  <recv request="ACK"/>
  <recv request="BYE"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    i: [call_id]
    [last_CSeq:]
    l: 0

  ]]></send>
  <Reference variables="caller,audio"/>
</scenario>
