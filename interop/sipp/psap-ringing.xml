<?xml version="1.0" encoding="UTF-8"?>
<!--
  Rings until the call is cancelled (RFC 3261 9).
-->
<scenario name="PSAP that never answers">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="Via:[^[:cntrl:]]+([[:cntrl:]]+Via:[^[:cntrl:]]+)*" assign_to="via"/>
      <ereg search_in="msg" regexp="CSeq:[^[:cntrl:]]+" assign_to="cseq"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 180 Ringing
    [last_Via:]
    [last_Record-Route:]
    [last_From:]
    [last_To:];tag=psap-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:psap@[local_ip]:[local_port];transport=[transport]>
    Content-Length: 0
  ]]></send>

  <recv request="CANCEL"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=psap-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <send retrans="500"><![CDATA[
    SIP/2.0 487 Request Terminated
    [$via]
    [last_From:]
    [last_To:];tag=psap-[call_number]
    [last_Call-ID:]
    [$cseq]
    Content-Length: 0
  ]]></send>
  <recv request="ACK"/>
</scenario>
