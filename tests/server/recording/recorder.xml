<?xml version="1.0" encoding="UTF-8"?>
<!-- A session recording server (RFC 7866). [gsmr] and [frmcs] are the ports of its two streams. -->
<scenario name="Recorder">
  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" header="Require:" regexp="siprec" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Contact:" regexp=";[+]sip[.]src" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Content-Type:" regexp="multipart/mixed" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="Content-Disposition: recording-session" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=sendonly.*a=label:gsmr.*a=sendonly.*a=label:frmcs" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:srs@[local_ip]:[local_port];transport=[transport]>;+sip.srs
    Allow: INVITE, ACK, BYE, CANCEL, UPDATE
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=srs 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [gsmr] RTP/AVP 8
    a=recvonly
    a=label:gsmr
    m=audio [frmcs] RTP/AVP 0
    a=recvonly
    a=label:frmcs
  ]]></send>

  <recv request="ACK">
    <action><log message="recording"/></action>
  </recv>

  <label id="wait"/>
  <recv request="UPDATE" optional="true" next="update"/>
  <recv request="BYE">
    <action>
      <ereg search_in="body" regexp="stop-time" check_it="true" assign_to="_"/>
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

  <label id="update"/>
  <send next="wait"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:srs@[local_ip]:[local_port];transport=[transport]>;+sip.srs
    Content-Length: 0

  ]]></send>

  <label id="end"/>
  <nop/>
</scenario>
