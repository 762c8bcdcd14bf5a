<?xml version="1.0" encoding="UTF-8"?>
<!-- The controlling function for mgcf-calls.xml. Each call comes twice: to the alias, and after
     the 300 to the user who holds it. -->
<scenario name="MCPTT server answers">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:private@mcx.rail.example SIP/2.0" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="Accept-Contact: [*];[+]g.3gpp.mcptt;require;explicit" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="Accept-Contact: [*];[+]g.3gpp.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt&quot;;require;explicit" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="^ *urn:urn-7:3gpp-service.ims.icsi.mcptt$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="&lt;sip:participating@iwf.rail.example&gt;" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="Content-Type: application/vnd.3gpp.mcptt-info[+]xml" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Contact:" regexp=";[+]g.3gpp.mcptt(;|$)" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="isfocus" check_it_inverse="true" assign_to="_"/>
      <ereg search_in="hdr" header="Supported:" regexp="timer" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Session-Expires:" regexp="^ *1800" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Answer-Mode:" regexp="^ *Manual" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Resource-Priority:" regexp="^ *mcpttp[.]0$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Content-Type:" regexp="^ *multipart/mixed" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;session-type&gt;private&lt;" check_it="true" assign_to="_"/>
      <!-- TS 103 792 6.3.3.2.1 and 6.3.3.4.1; TS 103 765-2 table A-1. -->
      <ereg search_in="body" regexp="&lt;mcptt-calling-user-id[^&gt;]*&gt;&lt;mcpttURI&gt;sip:[+]4317700001@iwf[.]rail[.]example;user=phone&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;functional-alias-URI[^&gt;]*&gt;&lt;mcpttURI&gt;sip:12345[.]Leading%20driver@0081&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="User-to-User:" regexp="^ *0005064023214305F1060E6062FAA20B17D410E30900A07D20;encoding=hex;content=gsmr-uui$" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;user-requested-priority&gt;100201&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="Content-Type: application/resource-lists[+]xml" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="Content-Disposition: recipient-list" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="i=speech" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="m=application" check_it_inverse="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=rtpmap:([0-9]+) AMR-WB/16000" check_it="true" assign_to="_,amr_wb"/>
      <ereg search_in="body" regexp="call-to-functional-alias-ind&gt;true" assign_to="to_alias"/>
      <ereg search_in="body" regexp=".*" assign_to="body"/>
    </action>
  </recv>

  <nop test="to_alias" next="alias"/>

  <nop>
    <action>
      <ereg search_in="var" variable="body" regexp="&lt;entry uri=&quot;sip:cab[.]4711@mcx[.]rail[.]example&quot;" check_it="true" assign_to="_"/>
      <ereg search_in="var" variable="body" regexp="&lt;called-functional-alias-URI[^&gt;]*&gt;&lt;mcpttURI&gt;sip:311[.]Leading%20driver@0081&lt;" check_it="true" assign_to="_"/>
    </action>
  </nop>

  <send><![CDATA[
    SIP/2.0 180 Ringing
    [last_Via:]
    [last_From:]
    [last_To:];tag=[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:session@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
    Content-Length: 0

  ]]></send>

  <pause milliseconds="300"/>

  <send retrans="200"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:session@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
    P-Asserted-Identity: <sip:private@mcx.rail.example>
    Require: timer
    Session-Expires: 1800;refresher=uac
    Supported: tdialog, norefersub, explicitsub, nosub
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP [$amr_wb]
    i=speech
    a=rtpmap:[$amr_wb] AMR-WB/16000

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-called-party-id type="Normal"><mcpttURI>sip:cab.4711@mcx.rail.example</mcpttURI></mcptt-called-party-id>
    <anyExt>
    <functional-alias-URI type="Normal"><mcpttURI>sip:311.Leading%20driver@0081</mcpttURI></functional-alias-URI>
    </anyExt>
    </mcptt-Params></mcpttinfo>
    --part--

  ]]></send>

  <recv request="ACK" optional="true">
    <action>
      <ereg search_in="msg" regexp="^ACK sip:session@" check_it="true" assign_to="_"/>
      <log message="acknowledged"/>
    </action>
  </recv>

  <recv request="BYE">
    <action>
      <ereg search_in="msg" regexp="^BYE sip:session@" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Reason:" regexp="Q.850;cause=16" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="User-to-User:" regexp="^ *0005064023214305F1;encoding=hex;content=gsmr-uui$" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;functional-alias-URI[^&gt;]*&gt;&lt;mcpttURI&gt;sip:12345[.]Leading%20driver@0081&lt;" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <send next="end"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>

  <label id="alias"/>

  <nop>
    <action>
      <ereg search_in="var" variable="body" regexp="&lt;entry uri=&quot;sip:311[.]Leading%20driver@0081&quot;" check_it="true" assign_to="_"/>
    </action>
  </nop>

  <!-- The user is named in the body; the Contact is not the target. -->

  <send retrans="200"><![CDATA[
    SIP/2.0 300 Multiple Choices
    [last_Via:]
    [last_From:]
    [last_To:];tag=[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:private@mcx.rail.example>
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: [len]

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:cab.4711@mcx.rail.example</mcpttURI></mcptt-request-uri>
    </mcptt-Params></mcpttinfo>

  ]]></send>

  <recv request="ACK">
    <action>
      <log message="redirected"/>
    </action>
  </recv>

  <label id="end"/>

  <Reference variables="_"/>
</scenario>
