//go:build interop

package lab

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/stretchr/testify/require"
)

const driverPort = 9515

// Browser is a headless Chromium in a lab, driven through the W3C WebDriver protocol.
type Browser struct {
	lab    *Lab
	client *http.Client
	url    string // of the session
}

// Browser starts Chromium.
func (l *Lab) Browser() *Browser {
	l.t.Helper()
	l.Peer("Chromium")
	l.Start("chromedriver", fmt.Sprint("--port=", driverPort)).giveWay().AwaitPort("tcp", driverPort)
	b := &Browser{lab: l, url: fmt.Sprintf("http://127.0.0.1:%d/session", driverPort)}
	b.client = &http.Client{Timeout: 2 * l.Patience, Transport: &http.Transport{
		DialContext: func(_ context.Context, network, address string) (conn net.Conn, err error) {
			l.Inside("reach the browser", func() error {
				conn, err = net.Dial(network, address)
				return nil
			})
			return conn, err
		},
	}}
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--window-size=1440,1100",
		"--user-data-dir=" + l.Path("chromium"),
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // it will not start as root otherwise
	}
	var session struct {
		ID string `json:"sessionId"`
	}
	b.command("", object{"capabilities": object{"alwaysMatch": object{
		"goog:chromeOptions": object{"args": args},
		"goog:loggingPrefs":  object{"browser": "WARNING"},
		"timeouts":           object{"implicit": l.Patience.Milliseconds()},
	}}}, &session)
	b.url += "/" + session.ID
	return b
}

type object map[string]any

// command posts a command that must succeed, and decodes its value into result.
func (b *Browser) command(path string, body object, result any) {
	t := b.lab.t
	t.Helper()
	value, ok := b.post(path, body)
	require.True(t, ok, "WebDriver %s %v: %.300s", path, body, value)
	if result != nil {
		require.NoError(t, json.Unmarshal(value, result))
	}
}

func (b *Browser) post(path string, body object) (value json.RawMessage, ok bool) {
	t := b.lab.t
	t.Helper()
	data, err := json.Marshal(body)
	require.NoError(t, err)
	res, err := b.client.Post(b.url+path, "application/json", bytes.NewReader(data))
	require.NoError(t, err)
	defer res.Body.Close()
	var reply struct{ Value json.RawMessage }
	require.NoError(t, json.NewDecoder(res.Body).Decode(&reply))
	return reply.Value, res.StatusCode == http.StatusOK
}

// Open loads a page.
func (b *Browser) Open(url string) {
	b.lab.t.Helper()
	b.command("/url", object{"url": url}, nil)
}

// Click clicks the first element that a CSS selector matches, once there is one.
func (b *Browser) Click(selector string) {
	b.lab.t.Helper()
	b.act(selector, "/click", object{})
}

// Press gives that element the focus, and presses keys. Enter is "\uE007".
func (b *Browser) Press(selector, keys string) {
	b.lab.t.Helper()
	b.act(selector, "/value", object{"text": keys})
}

// act finds the element again if the page has replaced it between the two commands.
func (b *Browser) act(selector, action string, body object) {
	t := b.lab.t
	t.Helper()
	for deadline := time.Now().Add(b.lab.Patience); ; {
		value, ok := b.post(b.element(selector)+action, body)
		if !bytes.Contains(value, []byte("stale element reference")) || time.Now().After(deadline) {
			require.True(t, ok, "WebDriver %s on %s: %.300s", action, selector, value)
			return
		}
	}
}

func (b *Browser) element(selector string) string {
	b.lab.t.Helper()
	var reference map[string]string
	b.command("/element", object{"using": "css selector", "value": selector}, &reference)
	return "/element/" + reference["element-6066-11e4-a52e-4f735466cecf"] // the name is the protocol's
}

// Run runs the body of a function in the page, waits for any promise, and returns the result as text.
func (b *Browser) Run(script string, args ...string) (result string) {
	b.lab.t.Helper()
	script = "return Promise.resolve((() => {" + script + "})()).then(String)"
	b.command("/execute/sync", object{"script": script, "args": append([]string{}, args...)}, &result)
	return result
}

// AwaitText waits until an element that the selector matches shows text. The protocol has no event
// for that, so the page is polled.
func (b *Browser) AwaitText(selector, text string) {
	t := b.lab.t
	t.Helper()
	const read = `return [...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility()).map(e => e.innerText ?? e.textContent).join("\n")`
	deadline, tick := time.After(b.lab.Patience), time.Tick(50*time.Millisecond)
	for shown := b.Run(read, selector); !strings.Contains(shown, text); shown = b.Run(read, selector) {
		select {
		case <-tick:
		case <-deadline:
			t.Fatalf("%s does not show %q, but %q; the browser has logged %q", selector, text, shown, b.Complaints())
		}
	}
}

// Complaints returns the warnings and errors that the browser has logged since the last call.
func (b *Browser) Complaints() (messages []string) {
	b.lab.t.Helper()
	var entries []struct{ Message string }
	b.command("/se/log", object{"type": "browser"}, &entries)
	for _, entry := range entries {
		messages = append(messages, entry.Message)
	}
	return messages
}
