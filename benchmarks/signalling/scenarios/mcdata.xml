<?xml version="1.0" encoding="UTF-8"?>
<!-- Accepts every text. -->
<scenario name="MCData server">
  <recv request="MESSAGE"/>

  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
</scenario>
