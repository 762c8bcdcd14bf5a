<?xml version="1.0" encoding="UTF-8"?>
<!-- A server that challenges an INVITE, and checks the credentials of the second. -->
<scenario name="MCPTT server challenges">
  <recv request="INVITE"/>
  <send><![CDATA[
    SIP/2.0 401 Unauthorized
    [last_Via:]
    [last_From:]
    [last_To:];tag=[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    WWW-Authenticate: Digest realm="mcx.rail.example", nonce="47ebe028cda119c3", qop="auth", algorithm=MD5
    Content-Length: 0
  ]]></send>
  <recv request="ACK"/>
  <recv request="INVITE">
    <action>
      <verifyauth assign_to="right" username="iwf" password="ours"/>
    </action>
  </recv>
  <nop test="right" next="accepted"/>
  <nop next="end">
    <action><log message="wrong"/></action>
  </nop>
  <label id="accepted"/>
  <nop>
    <action><log message="right"/></action>
  </nop>
  <label id="end"/>
</scenario>
