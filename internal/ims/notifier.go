package ims

import (
	"time"

	"github.com/ecall-ua/ecall-ua/internal/ims/stack"
	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// Resource is something that can be subscribed to.
type Resource struct {
	ContentType string
	// Longest bounds the time that a subscription is granted.
	Longest time.Duration
	// State returns the whole state, and whether the resource is gone. Versions count from 0.
	State func(version int) (document []byte, gone bool)
}

// Notifier is the network's side of a subscription (RFC 6665 4.2).
type Notifier struct {
	*loop
	resource   Resource
	tag, event string
	dialog     *dialog
	until      time.Time
	lapse      *timer
	version    int
	// One NOTIFY is under way at a time. stale says that another is due after it.
	sending, stale bool
}

// Notify accepts a SUBSCRIBE, and tells its sender of the resource until either is gone.
func (e *Endpoint) Notify(req stack.Received, resource Resource) *Notifier {
	n := &Notifier{resource: resource, tag: stack.Token(), event: req.Header.Get("Event")}
	n.loop = newLoop(e, n, req.Header.Get("Call-ID"))
	n.dialog = dialogFrom(req, n.tag)
	e.launch(n.loop, func() { n.renew(req) })
	return n
}

// Changed has the state sent again. It does not wait, and may be called on nil.
func (n *Notifier) Changed() {
	if n != nil {
		go n.post(n.notify)
	}
}

// Stop drops the subscription without a word. It does not wait, and may be called on nil.
func (n *Notifier) Stop() {
	if n != nil {
		n.stop()
	}
}

func (n *Notifier) request(req stack.Received) {
	if req.Method == "SUBSCRIBE" && stack.Tag(req.Message, "To") == n.tag && !n.retired {
		n.dialog.refresh(req.Message)
		n.renew(req)
		return
	}
	n.ep.outsideCall(req)
}

func (n *Notifier) renew(req stack.Received) {
	granted := n.resource.Longest
	if asked, ok := seconds(req.Header.Get("Expires")); ok {
		granted = min(granted, asked)
	}
	n.serve(req, n.tag).Respond(status(200, n.contact(), sipmsg.Field{Name: "Expires", Value: wholeSeconds(granted)}))
	n.until = time.Now().Add(granted)
	n.lapse.stop()
	n.lapse = n.after(granted, n.notify)
	n.notify()
}

func (n *Notifier) contact() sipmsg.Field {
	return sipmsg.Field{Name: "Contact", Value: "<" + string(contactOf("", n.dialog.first)) + ">"}
}

func (n *Notifier) notify() {
	if n.stale = n.sending; n.sending || n.retired {
		return
	}
	document, gone := n.resource.State(n.version)
	n.version++
	left := time.Until(n.until)
	state := "active;expires=" + wholeSeconds(left)
	switch {
	case gone:
		state = "terminated;reason=noresource"
	case left <= 0:
		state = "terminated;reason=timeout"
	}
	req := &sipmsg.Message{Method: "NOTIFY", Header: sipmsg.Header{n.contact()}, Body: document}
	req.Header.Add("Event", n.event)
	req.Header.Add("Subscription-State", state)
	req.Header.Add("Content-Type", n.resource.ContentType)
	n.sending = true
	n.sendInDialog(n.dialog, req, func(res *sipmsg.Message, err error) {
		if n.sending = false; gone || left <= 0 || err != nil || res.Status >= 300 {
			n.lapse.stop()
			n.retire()
		} else if n.stale {
			n.notify()
		}
	})
}

func (n *Notifier) shutdown() { n.stop() }

func (n *Notifier) stopped() {}
