package sipmsg_test

import (
	"fmt"
	"log"

	"github.com/ecall-ua/ecall-ua/msdbody"
	"github.com/ecall-ua/ecall-ua/sipmsg"
	"github.com/ecall-ua/ecall-ua/uri"
)

// A vehicle sends its MSD, and the PSAP acknowledges it.
func Example() {
	msd, err := msdbody.New().Encode()
	if err != nil {
		log.Fatal(err)
	}
	sent := sipmsg.NewMSDPart(msd)
	invite := sipmsg.Invite{Target: uri.ECallManual, Contact: "sip:192.0.2.1", MSD: sent, Updates: true}.Message()
	fmt.Println(invite)

	received := sipmsg.Read(invite).MSD
	busy := sipmsg.Answer{Status: 486, Ack: msdbody.Ack{Ref: received.ID, Received: msdbody.ReceivedTrue}}.Message()

	receipt, _ := sipmsg.Read(busy).Receipt(sent.ID)
	fmt.Println("delivered:", receipt == msdbody.ReceivedTrue)
	// Output:
	// INVITE urn:service:sos.ecall.manual
	// delivered: true
}
