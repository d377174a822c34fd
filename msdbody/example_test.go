package msdbody_test

import (
	"fmt"
	"log"
	"time"

	"github.com/ecall-ua/ecall-ua/msdbody"
)

// A vehicle builds its MSD, and a PSAP reads it.
func Example() {
	m := msdbody.New()
	m.Automatic = true
	m.VIN = "WVWZZZ1JZXW000001"
	m.Propulsion = msdbody.PropulsionGasoline | msdbody.PropulsionElectric
	m.Occupants, m.HasOccupants = 2, true
	m.SetTime(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))
	m.SetPosition([]msdbody.Fix{{Latitude: 52.5163, Longitude: 13.3777, Heading: 90, HasHeading: true, Trusted: true}})
	data, err := m.Encode()
	if err != nil {
		log.Fatal(err)
	}

	received, err := msdbody.Decode(data)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(data), "bytes")
	fmt.Println(received)
	// Output:
	// 38 bytes
	// #1 automatic, M1, VIN WVWZZZ1JZXW000001, gasoline+electric, at 52.51630,13.37770, heading 90°, 2 aboard
}

// A vehicle looks in the answer to its INVITE for the acknowledgement of its MSD.
func ExampleParseBody() {
	ack := msdbody.Control{Acks: []msdbody.Ack{{Ref: "msd1@car", Received: msdbody.ReceivedTrue}}}
	contentType, body := msdbody.EncodeMultipart([]msdbody.Part{
		{Type: msdbody.TypeSDP, Body: []byte("v=0\r\n")},
		{Type: msdbody.TypeControl, ID: "ack1@psap", Disposition: "by-reference", Body: ack.Encode()},
	})

	parts, err := msdbody.ParseBody(contentType, body)
	if err != nil {
		log.Print(err) // the parts that came with it are good
	}
	for _, part := range parts {
		if !part.Is(msdbody.TypeControl) {
			continue
		}
		control, err := msdbody.ParseControl(part.Body)
		if err != nil {
			log.Print(err)
		}
		for _, a := range control.Acks {
			fmt.Println("delivered:", msdbody.SameID(a.Ref, "<cid:msd1@car>") && a.Received == msdbody.ReceivedTrue)
		}
	}
	// Output: delivered: true
}

func ExampleControl_Encode() {
	request := msdbody.Request{Action: msdbody.ActionSendData, Datatype: msdbody.DatatypeMSD}
	fmt.Printf("%s\n", msdbody.Control{Requests: []msdbody.Request{request}}.Encode())
	// Output: <?xml version="1.0"?><EmergencyCallData.Control xmlns="urn:ietf:params:xml:ns:EmergencyCallData:control"><request action="send-data" datatype="eCall.MSD"/></EmergencyCallData.Control>
}

func ExampleEncodePIDF() {
	document, err := msdbody.EncodePIDF("sip:car@example.net", msdbody.Fix{Latitude: 52.5163, Longitude: 13.3777, Accuracy: 12})
	if err != nil {
		log.Fatal(err)
	}
	fix, err := msdbody.ParsePIDF(document)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d bytes: within %v m of %v,%v\n", len(document), fix.Accuracy, fix.Latitude, fix.Longitude)
	// Output: 477 bytes: within 12 m of 52.5163,13.3777
}
