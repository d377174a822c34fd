<?xml version="1.0" encoding="UTF-8"?>
<!--
  Has the MSD but cannot talk (RFC 8147 6). 600 and 603 may stand in place of 486.
-->
<scenario name="Busy PSAP">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="cid:([^>]+)>;purpose=EmergencyCallData.eCall.MSD" check_it="true" assign_to="match,msd"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 486 Busy Here
    [last_Via:]
    [last_From:]
    [last_To:];tag=psap-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Call-Info: <cid:ack@psap.example>;purpose=EmergencyCallData.Control
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/EmergencyCallData.Control+xml
    Content-ID: <ack@psap.example>
    Content-Disposition: by-reference

    <EmergencyCallData.Control xmlns="urn:ietf:params:xml:ns:EmergencyCallData:control">
    <ack ref="[$msd]" received="true"/>
    </EmergencyCallData.Control>
    --part--
  ]]></send>
  <recv request="ACK"/>

  <Reference variables="match"/>
</scenario>
