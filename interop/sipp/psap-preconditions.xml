<?xml version="1.0" encoding="UTF-8"?>
<!--
  Rings only once both sides have their resources (RFC 3312), as an IMS core does. The 200 has
  the ack and no SDP.
-->
<scenario name="PSAP with preconditions">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="cid:([^>]+)>;purpose=EmergencyCallData.eCall.MSD" check_it="true" assign_to="match,msd"/>
      <ereg search_in="hdr" header="Supported:" regexp="precondition" check_it="true" assign_to="match"/>
      <ereg search_in="msg" regexp="a=curr:qos local none" check_it="true" assign_to="match"/>
      <ereg search_in="msg" regexp="Via:[^[:cntrl:]]+([[:cntrl:]]+Via:[^[:cntrl:]]+)*" assign_to="via"/>
      <ereg search_in="msg" regexp="CSeq:[^[:cntrl:]]+" assign_to="cseq"/>
      <ereg search_in="msg" regexp="Record-Route:[^[:cntrl:]]+([[:cntrl:]]+Record-Route:[^[:cntrl:]]+)*" assign_to="route"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
    SIP/2.0 183 Session Progress
    [last_Via:]
    [last_Record-Route:]
    [last_From:]
    [last_To:];tag=psap-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:psap@[local_ip]:[local_port];transport=[transport]>
    Allow: INVITE,ACK,CANCEL,BYE,INFO,PRACK,UPDATE
    Require: 100rel,precondition
    RSeq: 1
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=sipp 1 1 IN IP[media_ip_type] [media_ip]
    s=-
    c=IN IP[media_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
    a=rtpmap:8 PCMA/8000
    a=curr:qos local none
    a=curr:qos remote none
    a=des:qos mandatory local sendrecv
    a=des:qos mandatory remote sendrecv
    a=conf:qos remote sendrecv
  ]]></send>
  <recv request="PRACK">
    <action>
      <ereg search_in="hdr" header="RAck:" regexp="^ *1 [0-9]+ INVITE" check_it="true" assign_to="match"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <recv request="UPDATE">
    <action>
      <ereg search_in="msg" regexp="a=curr:qos local sendrecv" check_it="true" assign_to="match"/>
      <ereg search_in="msg" regexp="a=des:qos mandatory remote sendrecv" check_it="true" assign_to="match"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:psap@[local_ip]:[local_port];transport=[transport]>
    Require: precondition
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=sipp 1 2 IN IP[media_ip_type] [media_ip]
    s=-
    c=IN IP[media_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
    a=rtpmap:8 PCMA/8000
    a=curr:qos local sendrecv
    a=curr:qos remote sendrecv
    a=des:qos mandatory local sendrecv
    a=des:qos mandatory remote sendrecv
  ]]></send>

  <send retrans="500"><![CDATA[
    SIP/2.0 180 Ringing
    [$via]
    [$route]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [$cseq]
    Contact: <sip:psap@[local_ip]:[local_port];transport=[transport]>
    Require: 100rel
    RSeq: 2
    Content-Length: 0
  ]]></send>
  <recv request="PRACK">
    <action>
      <ereg search_in="hdr" header="RAck:" regexp="^ *2 [0-9]+ INVITE" check_it="true" assign_to="match"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [$via]
    [$route]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [$cseq]
    Contact: <sip:psap@[local_ip]:[local_port];transport=[transport]>
    Recv-Info: EmergencyCallData.eCall.MSD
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

  <recv request="BYE"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
</scenario>
