<?xml version="1.0" encoding="UTF-8"?>
<!-- The controlling function of a group accepts the GCRep as a member. -->
<scenario name="MCPTT server affiliates">
  <recv request="PUBLISH">
    <action>
      <ereg search_in="msg" regexp="^PUBLISH sip:groups@mcx.rail.example SIP/2.0" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Event:" regexp="^ *presence$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Expires:" regexp="^ *4294967295$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="icsi.mcptt$" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;mcptt-request-uri[^&gt;]*&gt;&lt;mcpttURI&gt;sip:workers@mcx.rail.example&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;mcptt-calling-user-id[^&gt;]*&gt;&lt;mcpttURI&gt;sip:gcrep@at.iwf.rail.example&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="entity=&quot;sip:workers@mcx.rail.example&quot;&gt;&lt;tuple id=&quot;sip:gcrep@at.iwf.rail.example&quot;&gt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp=":affiliation client=&quot;urn:uuid:" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=focus
    [last_Call-ID:]
    [last_CSeq:]
    Expires: 4294967295
    SIP-ETag: 1
    Content-Length: 0

  ]]></send>

  <Reference variables="_"/>
</scenario>
