# A vehicle, Kamailio as its P-CSCF, and the PSAP simulator. See docs/install.md.
#
#   docker compose up --build --detach
#   docker compose exec vehicle ecall-ua ctl trigger --automatic
#   docker compose logs psap

services:
  vehicle:
    build: .
    image: localhost/ecall-ua
    environment:
      ECALL_UA_IMS_PCSCF: 198.51.100.10
      ECALL_UA_VEHICLE_VIN: ECALLEXAMPLE02020
      ECALL_UA_VEHICLE_PROPULSION: electric
      ECALL_UA_VEHICLE_OCCUPANTS: "2"
      ECALL_UA_GNSS_POSITION: 48.13743,11.57549
      ECALL_UA_GNSS_HEADING: "90"
    depends_on: [kamailio, psap]
    cap_drop: [ALL]
    networks:
      lab: {ipv4_address: 198.51.100.30}

  kamailio:
    build: {context: packaging/compose, dockerfile: kamailio.Dockerfile}
    image: localhost/ecall-ua-kamailio
    command: [-l, "udp:198.51.100.10:5060", -l, "tcp:198.51.100.10:5060", -A, 'PSAP="sip:198.51.100.20"']
    volumes:
      - ./interop/kamailio/kamailio.cfg:/etc/kamailio/kamailio.cfg:ro
    cap_drop: [ALL]
    networks:
      lab: {ipv4_address: 198.51.100.10}

  psap:
    # The vehicle's image, under a name of its own so that the two builds do not race for one.
    build: .
    image: localhost/ecall-ua-psap
    command: [psap, --listen, "198.51.100.20:5060", --hangup-after, 5s]
    healthcheck: {disable: true} # the image's check is for the sidecar
    cap_drop: [ALL]
    networks:
      lab: {ipv4_address: 198.51.100.20}

networks:
  # No route leads out, so no call can reach a real emergency centre. The addresses are those that
  # RFC 5737 keeps for examples.
  lab:
    internal: true
    ipam:
      config:
        - subnet: 198.51.100.0/24
