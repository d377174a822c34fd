<?xml version="1.0" encoding="UTF-8"?>
<!--
  Answers with PCMU. At steps of a second it then holds the call, resumes it, and changes to PCMA.
-->
<scenario name="PSAP that holds and changes the codec">
  <recv request="INVITE" rrs="true">
    <action>
      <ereg search_in="msg" regexp="cid:([^>]+)>;purpose=EmergencyCallData.eCall.MSD" check_it="true" assign_to="match,msd"/>
      <ereg search_in="hdr" header="From:" regexp=".+" check_it="true" assign_to="vehicle"/>
      <ereg search_in="hdr" header="To:" regexp=".+" check_it="true" assign_to="psap"/>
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
    m=audio [media_port] RTP/AVP 0
    a=rtpmap:0 PCMU/8000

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

  <pause milliseconds="1000"/>
  <send retrans="500"><![CDATA[
    INVITE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From:[$psap];tag=psap-[call_number]
    To:[$vehicle]
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:psap@[local_ip]:[local_port];transport=[transport]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=sipp 1 2 IN IP[media_ip_type] [media_ip]
    s=-
    c=IN IP[media_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 0
    a=rtpmap:0 PCMU/8000
    a=sendonly
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200">
    <action>
      <ereg search_in="msg" regexp="a=recvonly" check_it="true" assign_to="match"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From:[$psap];tag=psap-[call_number]
    To:[$vehicle]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>

  <pause milliseconds="1000"/>
  <send retrans="500"><![CDATA[
    INVITE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From:[$psap];tag=psap-[call_number]
    To:[$vehicle]
    Call-ID: [call_id]
    CSeq: 2 INVITE
    Contact: <sip:psap@[local_ip]:[local_port];transport=[transport]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=sipp 1 3 IN IP[media_ip_type] [media_ip]
    s=-
    c=IN IP[media_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 0
    a=rtpmap:0 PCMU/8000
    a=sendrecv
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200">
    <action>
      <ereg search_in="msg" regexp="a=sendrecv" check_it="true" assign_to="match"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From:[$psap];tag=psap-[call_number]
    To:[$vehicle]
    Call-ID: [call_id]
    CSeq: 2 ACK
    Content-Length: 0
  ]]></send>

  <pause milliseconds="1000"/>
  <send retrans="500"><![CDATA[
    INVITE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From:[$psap];tag=psap-[call_number]
    To:[$vehicle]
    Call-ID: [call_id]
    CSeq: 3 INVITE
    Contact: <sip:psap@[local_ip]:[local_port];transport=[transport]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=sipp 1 4 IN IP[media_ip_type] [media_ip]
    s=-
    c=IN IP[media_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
    a=rtpmap:8 PCMA/8000
    a=sendrecv
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200">
    <action>
      <ereg search_in="msg" regexp="a=rtpmap:8 PCMA/8000" check_it="true" assign_to="match"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From:[$psap];tag=psap-[call_number]
    To:[$vehicle]
    Call-ID: [call_id]
    CSeq: 3 ACK
    Content-Length: 0
  ]]></send>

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
