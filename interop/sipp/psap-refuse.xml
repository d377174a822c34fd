<?xml version="1.0" encoding="UTF-8"?>
<!--
  Refuses the call and says nothing of its MSD. Any failure may stand in place of 486.
-->
<scenario name="Refusing PSAP">
  <recv request="INVITE"/>
  <send retrans="500"><![CDATA[
    SIP/2.0 486 Busy Here
    [last_Via:]
    [last_From:]
    [last_To:];tag=psap-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <recv request="ACK"/>
</scenario>
