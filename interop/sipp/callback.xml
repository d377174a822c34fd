<?xml version="1.0" encoding="UTF-8"?>
<!--
  Calls a registered vehicle back (RFC 7090), asks for its MSD and hangs up.

    sipp -sf callback.xml -i 127.0.0.1 -p 5080 -m 1 -key vehicle sip:car@ims.test 127.0.0.1:5060
-->
<scenario name="PSAP callback">
  <send retrans="500"><![CDATA[
    INVITE [vehicle] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:psap@psap.example>;tag=psap-[call_number]
    To: <[vehicle]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:psap@[local_ip]:[local_port];transport=[transport]>
    Priority: psap-callback
    Recv-Info: EmergencyCallData.eCall.MSD
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=sipp 1 1 IN IP[media_ip_type] [media_ip]
    s=-
    c=IN IP[media_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
    a=rtpmap:8 PCMA/8000
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="180" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="Recv-Info:" regexp="EmergencyCallData.eCall.MSD" check_it="true" assign_to="match"/>
      <ereg search_in="body" regexp="m=audio [1-9][0-9]* RTP/AVP 8" check_it="true" assign_to="match"/>
      <ereg search_in="hdr" header="To:" regexp=".+" check_it="true" assign_to="to"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From: <sip:psap@psap.example>;tag=psap-[call_number]
    To:[$to]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>

  <send retrans="500"><![CDATA[
    INFO [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From: <sip:psap@psap.example>;tag=psap-[call_number]
    To:[$to]
    Call-ID: [call_id]
    CSeq: 2 INFO
    Call-Info: <cid:request@psap.example>;purpose=EmergencyCallData.Control
    Info-Package: EmergencyCallData.eCall.MSD
    Content-Disposition: Info-Package
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/EmergencyCallData.Control+xml
    Content-ID: <request@psap.example>
    Content-Disposition: by-reference

    <EmergencyCallData.Control xmlns="urn:ietf:params:xml:ns:EmergencyCallData:control">
    <request action="send-data" datatype="eCall.MSD"/>
    </EmergencyCallData.Control>
    --part--
  ]]></send>
  <recv response="200"/>
  <recv request="INFO">
    <action>
      <ereg search_in="hdr" header="Info-Package:" regexp="EmergencyCallData.eCall.MSD" check_it="true" assign_to="match"/>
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
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From: <sip:psap@psap.example>;tag=psap-[call_number]
    To:[$to]
    Call-ID: [call_id]
    CSeq: 3 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
</scenario>
