package modem

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ecall-ua/ecall-ua/cellular"
	"github.com/ecall-ua/ecall-ua/internal/modem/at"
)

const bearerTimeout = 30 * time.Second

// OpenEmergencyBearer implements [cellular.BearerOpener].
func (m *Modem) OpenEmergencyBearer(ctx context.Context) (cellular.Bearer, error) {
	bearer, err := m.describeBearer(ctx)
	if len(bearer.Addresses) == 0 && answered(err) {
		if err = m.activateBearer(ctx); err == nil {
			bearer, err = m.describeBearer(ctx)
		}
	}
	if err == nil && len(bearer.Addresses) == 0 {
		err = errors.New("the modem reports no address for it")
	}
	if err != nil {
		return cellular.Bearer{}, fmt.Errorf("emergency bearer: %w", err)
	}
	return bearer, nil
}

// CloseEmergencyBearer implements [cellular.BearerOpener].
func (m *Modem) CloseEmergencyBearer(ctx context.Context) error { return m.switchBearer(ctx, 0) }

func (m *Modem) activateBearer(ctx context.Context) error {
	// The eighth parameter asks for an emergency bearer, and the ninth, which not every module
	// has, for the P-CSCF list (TS 27.007 10.1.1).
	const define = `AT+CGDCONT={},"IPV4V6","",,0,0,0,1`
	cid := at.Int(m.profile.Bearer.CID)
	err := m.send(ctx, at.Build(define+",1", cid))
	if at.Refused(err) {
		err = m.send(ctx, at.Build(define, cid))
	}
	if err != nil {
		return err
	}
	return m.switchBearer(ctx, 1)
}

func (m *Modem) switchBearer(ctx context.Context, state int) error {
	command := at.Build("AT+CGACT={},{}", at.Int(state), at.Int(m.profile.Bearer.CID))
	_, err := m.channel.Send(ctx, at.Request{Command: command, Timeout: bearerTimeout})
	return err
}

func (m *Modem) describeBearer(ctx context.Context) (cellular.Bearer, error) {
	lines, err := m.ask(ctx, at.Request{Command: at.Build("AT+CGCONTRDP={}", at.Int(m.profile.Bearer.CID))})
	return parseBearer(lines, m.profile.Bearer.CID), err
}

// parseBearer reads the lines of +CGCONTRDP, one for each IP version (TS 27.007 10.1.23).
func parseBearer(lines []string, cid int) cellular.Bearer {
	var b cellular.Bearer
	for _, line := range lines {
		fields := at.Split(line)
		if got, _ := fields.Int(0); got != cid {
			continue
		}
		address, mask := splitMask(fields.Text(3))
		next := 4
		if mask == "" && maskBits(fields.Text(next)) >= 8 { // before V9.4.0 it had its own field
			mask = fields.Text(next)
			next++
		}
		if ip := parseIP(address); ip.IsValid() {
			prefix := netip.PrefixFrom(ip, maskBits(mask))
			if prefix.Bits() <= 0 {
				prefix = netip.PrefixFrom(ip, ip.BitLen())
			}
			b.Addresses = append(b.Addresses, prefix)
		}
		b.Gateways = appendIPs(b.Gateways, fields.Text(next))
		b.DNS = appendIPs(b.DNS, fields.Text(next+1), fields.Text(next+2))
		b.PCSCF = appendIPs(b.PCSCF, fields.Text(next+3), fields.Text(next+4))
	}
	return b
}

// splitMask parts an address from the mask that a space, a slash or just another dot joins to it.
func splitMask(text string) (address, mask string) {
	if i := strings.IndexAny(text, " /"); i >= 0 {
		return text[:i], text[i+1:]
	}
	if parts := strings.Split(text, "."); len(parts) == 8 || len(parts) == 32 {
		half := len(parts) / 2
		return strings.Join(parts[:half], "."), strings.Join(parts[half:], ".")
	}
	return text, ""
}

// maskBits returns the length of a mask or prefix, or 0 if text is neither.
func maskBits(text string) int {
	if bits, err := strconv.ParseUint(text, 10, 8); err == nil {
		return int(bits)
	}
	bits, _ := net.IPMask(parseIP(text).AsSlice()).Size()
	return bits
}

// parseIP also reads IPv6 as 16 decimal numbers. An address of zeros means none.
func parseIP(text string) netip.Addr {
	ip, _ := netip.ParseAddr(text)
	if parts := strings.Split(text, "."); len(parts) == 16 {
		var raw [16]byte
		for i, part := range parts {
			n, err := strconv.ParseUint(part, 10, 8)
			if err != nil {
				return netip.Addr{}
			}
			raw[i] = byte(n)
		}
		ip = netip.AddrFrom16(raw)
	}
	if ip.IsUnspecified() || ip.Zone() != "" {
		return netip.Addr{}
	}
	return ip
}

func appendIPs(list []netip.Addr, texts ...string) []netip.Addr {
	for text := range strings.FieldsSeq(strings.Join(texts, " ")) {
		if ip := parseIP(text); ip.IsValid() && !slices.Contains(list, ip) {
			list = append(list, ip)
		}
	}
	return list
}
