<?xml version="1.0" encoding="UTF-8"?>
<!-- The ad hoc controlling function for mgcf-raises-rec.xml. SIPp counts three calls: the alert,
     the voice call with its echo, and the cancellation of the alert. -->
<scenario name="MCPTT server takes a REC">
  <recv request="MESSAGE" optional="true" next="message">
    <action>
      <ereg search_in="msg" regexp="^MESSAGE sip:adhoc@mcx.rail.example SIP/2.0" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="Accept-Contact: [*];[+]g.3gpp.mcptt;require;explicit" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="Accept-Contact: [*];[+]g.3gpp.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt&quot;;require;explicit" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="^ *urn:urn-7:3gpp-service.ims.icsi.mcptt$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="&lt;sip:participating@iwf.rail.example&gt;" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="Content-Type: application/vnd.3gpp.mcptt-info[+]xml" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;mcptt-client-id[^&gt;]*&gt;&lt;mcpttString&gt;urn:uuid:" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="adhoc-alert-ind&gt;false" assign_to="cancels"/>
      <ereg search_in="body" regexp=".*" assign_to="body"/>
    </action>
  </recv>

  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:adhoc@mcx.rail.example SIP/2.0" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="Accept-Contact: [*];[+]g.3gpp.mcptt;require;explicit" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="Accept-Contact: [*];[+]g.3gpp.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt&quot;;require;explicit" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="^ *urn:urn-7:3gpp-service.ims.icsi.mcptt$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="&lt;sip:participating@iwf.rail.example&gt;" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="Content-Type: application/vnd.3gpp.mcptt-info[+]xml" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Contact:" regexp=";[+]g.3gpp.mcptt(;|$)" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="isfocus" check_it_inverse="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;session-type&gt;adhoc&lt;" check_it="true" assign_to="_"/>
      <!-- FIS 4.3.6: the criteria and the priority mark a REC, not the emergency indicator. -->
      <ereg search_in="body" regexp="&lt;mcptt-calling-user-id[^&gt;]*&gt;&lt;mcpttURI&gt;sip:gcrep@at[.]iwf[.]rail[.]example&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;functional-alias-URI[^&gt;]*&gt;&lt;mcpttURI&gt;sip:12345[.]Leading%20driver@0081&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;call-participants-criterias&gt;FRMCS_CallType=&quot;FRMCS_CT_REC&quot;,FRMCS_UseAdressedArea=&quot;True&quot;,FRMCS_ListOfAdressedArea=&quot;West-Junction&quot;&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;user-requested-priority&gt;101100&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="emergency-ind" check_it_inverse="true" assign_to="_"/>
      <ereg search_in="hdr" header="User-to-User:" regexp="^ *0005064023214305F1;encoding=hex;content=gsmr-uui$" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;adhoc-grp-emg-alert-grp-ind&gt;true&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;mcptt-request-uri[^&gt;]*&gt;&lt;mcpttURI&gt;sip:rec-1@mcx[.]rail[.]example&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="resource-lists" check_it_inverse="true" assign_to="_"/>
      <ereg search_in="body" regexp="m=application [1-9][0-9]* udp MCPTT" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=fmtp:MCPTT [^[:space:]]*mc_implicit_request" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=rtpmap:([0-9]+) AMR-WB/16000" check_it="true" assign_to="_,amr_wb"/>
    </action>
  </recv>

  <send retrans="200"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=focus
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:rec-1@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
    P-Asserted-Identity: <sip:adhoc@mcx.rail.example>
    Require: timer
    Session-Expires: 1800;refresher=uac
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
    m=application [floor_port] udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=5

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-calling-group-id type="Normal"><mcpttURI>sip:rec-1@mcx.rail.example</mcpttURI></mcptt-calling-group-id>
    </mcptt-Params></mcpttinfo>
    --part--

  ]]></send>

  <recv request="ACK">
    <action>
      <ereg search_in="msg" regexp="^ACK sip:rec-1@" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <!-- The GCRep meets the criteria, so it is invited to its own call. SIPp keeps a Call-ID that
       ends in ///[call_id] within this run of the scenario. -->

  <send retrans="200" start_txn="echo"><![CDATA[
    INVITE sip:participating@iwf.rail.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:adhoc@mcx.rail.example>;tag=[call_number]
    To: <sip:participating@iwf.rail.example>
    Call-ID: echo///[call_id]
    CSeq: 1 INVITE
    Contact: <sip:rec-1@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
    P-Asserted-Identity: <sip:adhoc@mcx.rail.example>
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
    <session-type>adhoc</session-type>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:gcrep@at.iwf.rail.example</mcpttURI></mcptt-request-uri>
    <mcptt-calling-user-id type="Normal"><mcpttURI>sip:gcrep@at.iwf.rail.example</mcpttURI></mcptt-calling-user-id>
    <mcptt-calling-group-id type="Normal"><mcpttURI>sip:rec-1@mcx.rail.example</mcpttURI></mcptt-calling-group-id>
    <anyExt>
    <functional-alias-URI type="Normal"><mcpttURI>sip:12345.Leading%20driver@0081</mcpttURI></functional-alias-URI>
    <call-participants-criterias>FRMCS_CallType="FRMCS_CT_REC",FRMCS_UseAdressedArea="True",FRMCS_ListOfAdressedArea="West-Junction"</call-participants-criterias>
    <user-requested-priority>101100</user-requested-priority>
    </anyExt>
    </mcptt-Params></mcpttinfo>
    --part--

  ]]></send>

  <recv response="100" response_txn="echo" optional="true"/>

  <recv response="486" response_txn="echo"/>

  <send ack_txn="echo"><![CDATA[
    ACK sip:participating@iwf.rail.example SIP/2.0
    [last_Via:]
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>

  <nop>
    <action>
      <log message="echo refused"/>
    </action>
  </nop>

  <recv request="BYE">
    <action>
      <ereg search_in="msg" regexp="^BYE sip:rec-1@" check_it="true" assign_to="_"/>
      <ereg search_in="msg" regexp="Reason: SIP;cause=200;text=&quot;User requested release&quot;" check_it="true" assign_to="_"/>
      <log message="voice call ended"/>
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

  <label id="message"/>

  <nop test="cancels" next="cancellation"/>

  <nop>
    <action>
      <ereg search_in="var" variable="body" regexp="&lt;adhoc-alert-ind&gt;true&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="var" variable="body" regexp="&lt;mcptt-calling-user-id[^&gt;]*&gt;&lt;mcpttURI&gt;sip:gcrep@at[.]iwf[.]rail[.]example&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="var" variable="body" regexp="&lt;functional-alias-URI[^&gt;]*&gt;&lt;mcpttURI&gt;sip:12345[.]Leading%20driver@0081&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="var" variable="body" regexp="&lt;call-participants-criterias&gt;FRMCS_CallType=&quot;FRMCS_CT_REC&quot;,FRMCS_UseAdressedArea=&quot;True&quot;,FRMCS_ListOfAdressedArea=&quot;West-Junction&quot;&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="var" variable="body" regexp="&lt;user-requested-priority&gt;101100&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="var" variable="body" regexp="emergency-ind" check_it_inverse="true" assign_to="_"/>
      <log message="alert raised"/>
    </action>
  </nop>

  <send next="end"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=focus
    [last_Call-ID:]
    [last_CSeq:]
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: [len]

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-calling-group-id type="Normal"><mcpttURI>sip:rec-1@mcx.rail.example</mcpttURI></mcptt-calling-group-id>
    </mcptt-Params></mcpttinfo>

  ]]></send>

  <label id="cancellation"/>

  <nop>
    <action>
      <ereg search_in="var" variable="body" regexp="&lt;mcptt-request-uri[^&gt;]*&gt;&lt;mcpttURI&gt;sip:rec-1@mcx[.]rail[.]example&lt;" check_it="true" assign_to="_"/>
      <log message="alert cancelled"/>
    </action>
  </nop>

  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=focus
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>

  <label id="end"/>

  <Reference variables="_"/>
</scenario>
