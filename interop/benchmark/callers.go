//go:build interop

package main

import (
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"os/exec"
)

const vehicle = " --vin ECALLEXAMPLE02020 --position 48.13743,11.57549 --heading 90"

// caller is a program under measurement.
type caller interface {
	// dialling is the command that calls p as soon as it starts.
	dialling(p *peer) *exec.Cmd
	// waiting is the command that calls p once request is written to the socket.
	waiting(p *peer) (cmd *exec.Cmd, network, socket, request string)
}

// callers lists the programs in the order of a row's columns.
func callers() []caller {
	return []caller{baresip{}, ecall("./ecall-ua"), ecall("./static")}
}

type ecall string

func (e ecall) line(verb string, p *peer) string {
	return fmt.Sprintf("%s %s --pcscf %s --transport udp --codecs PCMA --audio-in tone.wav%s", e, verb, p.sip.LocalAddr(), vehicle)
}

func (e ecall) dialling(p *peer) *exec.Cmd { return command(e.line("call --automatic", p)) }

func (e ecall) waiting(p *peer) (*exec.Cmd, string, string, string) {
	const body = `{"type":"automatic"}`
	dir := must(os.MkdirTemp(".", "state"))
	return command(e.line("run", p) + " --set state.dir=" + dir + " --set api.socket=" + dir + "/api"), "unix", dir + "/api",
		fmt.Sprintf("POST /v1/ecall HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
}

type baresip struct{}

func (baresip) dialling(p *peer) *exec.Cmd {
	return exec.Command("baresip", "-f", ".", "-e", fmt.Sprint("/dial sip:psap@", p.sip.LocalAddr()))
}

func (baresip) waiting(p *peer) (*exec.Cmd, string, string, string) {
	dial := fmt.Sprintf(`{"command":"dial","params":"sip:psap@%s"}`, p.sip.LocalAddr())
	return command("baresip -f ."), "tcp", "127.0.0.1:25144", fmt.Sprintf("%d:%s,", len(dial), dial)
}

func configureBaresip() {
	check(os.WriteFile("config", []byte(`poll_method epoll
sip_listen 127.0.0.1:25100
net_interface 127.0.0.1
audio_source aufile,tone.wav
audio_player aubridge,nil
audio_alert aubridge,nil
module_path /usr/lib/baresip/modules
module g711.so
module amr.so
module aufile.so
module aubridge.so
module_tmp account.so
module_app menu.so
module_app ctrl_tcp.so
ctrl_tcp_listen 127.0.0.1:25144
`), 0o600))
	check(os.WriteFile("accounts", []byte("<sip:112@127.0.0.1>;regint=0;audio_codecs=PCMA/8000/1\n"), 0o600))
	check(os.WriteFile("tone.wav", tone(), 0o600))
}

// tone is a WAV file of 440 Hz that outlasts a call.
func tone() []byte {
	const rate, samples, monoPCM, twoBytesOf16Bits = 8000, 25 * 8000, 1<<16 | 1, 16<<16 | 2
	le := binary.LittleEndian
	wav := append(le.AppendUint32([]byte("RIFF"), 36+2*samples), "WAVEfmt "...)
	wav = must(binary.Append(wav, le, []uint32{16, monoPCM, rate, 2 * rate, twoBytesOf16Bits}))
	wav = le.AppendUint32(append(wav, "data"...), 2*samples)
	for i := range samples {
		wav = le.AppendUint16(wav, uint16(int16(8000*math.Sin(2*math.Pi*440*float64(i)/rate))))
	}
	return wav
}
