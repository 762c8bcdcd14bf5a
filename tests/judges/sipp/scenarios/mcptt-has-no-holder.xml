<?xml version="1.0" encoding="UTF-8"?>
<!-- Nobody holds the alias that mgcf-seeks.xml leads to. -->
<scenario name="MCPTT server has no holder">
  <recv request="INVITE">
    <action>
      <ereg search_in="body" regexp="call-to-functional-alias-ind&gt;true" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="sip:90001[.]Leading%20driver@0081" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <send retrans="200"><![CDATA[
    SIP/2.0 403 Forbidden
    [last_Via:]
    [last_From:]
    [last_To:];tag=[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Warning: 399 mcx.rail.example "145 unable to determine called party"
    Content-Length: 0

  ]]></send>

  <recv request="ACK"/>

  <Reference variables="_"/>
</scenario>
