<?xml version="1.0" encoding="UTF-8"?>
<!--
  Finds the session interval too small (RFC 4028), and answers the INVITE that has a longer one.
-->
<scenario name="PSAP with a minimum session interval">
  <recv request="INVITE"/>
  <send retrans="500"><![CDATA[
    SIP/2.0 422 Session Interval Too Small
    [last_Via:]
    [last_From:]
    [last_To:];tag=short-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Min-SE: 3600
    Content-Length: 0
  ]]></send>
  <recv request="ACK"/>

  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="cid:([^>]+)>;purpose=EmergencyCallData.eCall.MSD" check_it="true" assign_to="match,msd"/>
      <ereg search_in="hdr" header="Session-Expires:" regexp="^ *3600" check_it="true" assign_to="match"/>
      <ereg search_in="hdr" header="Min-SE:" regexp="^ *3600" check_it="true" assign_to="match"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_Record-Route:]
    [last_From:]
    [last_To:];tag=psap-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:psap@[local_ip]:[local_port];transport=[transport]>
    Require: timer
    Session-Expires: 3600;refresher=uac
    Recv-Info: EmergencyCallData.eCall.MSD
    Call-Info: <cid:ack@psap.example>;purpose=EmergencyCallData.Control
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=sipp 1 1 IN IP[media_ip_type] [media_ip]
    s=-
    c=IN IP[media_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
    a=rtpmap:8 PCMA/8000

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
