package netio

import (
	"context"
	"errors"
	"net"
	"net/netip"
)

// System is the machine's own [Network]. Each socket serves one family, so [::] takes no IPv4.
type System struct{}

var errNoAddress = errors.New("no IP address given")

// Route implements [Network].
func (System) Route(remote netip.Addr) (netip.Addr, error) {
	// Connecting a UDP socket, to whatever port, only consults the routing table.
	const discardPort = 9
	network, to, err := inFamily("udp", netip.AddrPortFrom(remote, discardPort))
	if err != nil {
		return netip.Addr{}, err
	}
	conn, err := net.DialUDP(network, nil, net.UDPAddrFromAddrPort(to))
	if err != nil {
		return netip.Addr{}, &net.OpError{Op: "route to", Addr: ipAddr(to.Addr()), Err: errors.Unwrap(err)}
	}
	defer conn.Close()
	return AddrPort(conn.LocalAddr()).Addr(), nil
}

// ListenTCP implements [Network].
func (System) ListenTCP(local netip.AddrPort) (net.Listener, error) {
	network, local, err := inFamily("tcp", local)
	if err != nil {
		return nil, err
	}
	return net.Listen(network, local.String())
}

// DialTCP implements [Network].
func (System) DialTCP(ctx context.Context, local netip.Addr, remote netip.AddrPort) (net.Conn, error) {
	network, remote, err := inFamily("tcp", remote)
	if err != nil {
		return nil, err
	}
	var dialer net.Dialer
	if local.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local.Unmap(), 0))
	}
	return dialer.DialContext(ctx, network, remote.String())
}

// inFamily unmaps addr, and gives package net's name for the protocol in that family alone.
func inFamily(protocol string, addr netip.AddrPort) (string, netip.AddrPort, error) {
	addr = netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
	switch {
	case addr.Addr().Is4():
		return protocol + "4", addr, nil
	case addr.Addr().Is6():
		return protocol + "6", addr, nil
	}
	return "", addr, errNoAddress
}

func ipAddr(addr netip.Addr) *net.IPAddr {
	return &net.IPAddr{IP: addr.AsSlice(), Zone: addr.Zone()}
}
