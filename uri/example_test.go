package uri_test

import (
	"fmt"

	"github.com/ecall-ua/ecall-ua/uri"
)

func ExampleParse() {
	u, _ := uri.Parse("URN:Service:SOS.Police")
	fmt.Println(u, u.IsEmergency(), u.Category())

	_, err := uri.Parse("sip:psap@example.net?Route=elsewhere")
	fmt.Println(err)
	// Output:
	// urn:service:sos.police true police
	// URI "sip:psap@example.net?Route=elsewhere": "?" is not allowed: remove it
}

func ExampleNumber_Tel() {
	for _, typed := range []string{"+49 (0)30 123-456", "*100#", "0800 123,42"} {
		n, _ := uri.ParseNumber(typed)
		tel, _ := n.Tel("example.net")
		fmt.Printf("%s %q\n", tel, n.DTMF)
	}
	// Output:
	// tel:+4930123456 ""
	// tel:*100%23;phone-context=example.net ""
	// tel:0800123;phone-context=example.net "42"
}

func ExampleEmergencyNumbers_Identify() {
	numbers := uri.EmergencyNumbers{CardPresent: true, Card: map[string]uri.Category{"144": uri.CategoryAmbulance}}
	if source, category := numbers.Identify("144"); source != uri.SourceNone {
		fmt.Println(category.URN())
	}
	// Output: urn:service:sos.ambulance
}

func ExampleInstanceID() {
	fmt.Println(uri.InstanceID("49-015420-323751-8"))
	// Output: urn:gsma:imei:49015420-323751-0 <nil>
}

func ExampleHomeDomain() {
	fmt.Println(uri.HomeDomain("262011234567890", 2))
	// Output: ims.mnc001.mcc262.3gppnetwork.org <nil>
}
