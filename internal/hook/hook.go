// Package hook runs the shell commands that an integrator configures, such as the one that
// switches the cabin's audio.
package hook

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"
)

const (
	// defaultTimeout applies when the caller's context has no deadline.
	defaultTimeout = 5 * time.Second
	// outputGrace is how long a failed command's output may take to end. It runs out only if a
	// background child holds the pipe.
	outputGrace = 20 * time.Millisecond
	// maxOutput is how much of the end of the output an error quotes.
	maxOutput = 512
)

// Run gives command to /bin/sh and waits until the shell exits or ctx ends, for 5 s if ctx has no
// deadline. A blank command does nothing.
//
// env is added to the process's own environment, and is the only way in for values: they never
// become part of the command. When ctx ends first, the command's whole process group is killed.
// Otherwise what it left in the background lives on, and is not waited for.
func Run(ctx context.Context, command string, env map[string]string) error {
	if strings.TrimSpace(command) == "" {
		return nil
	}
	if _, ok := ctx.Deadline(); !ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, defaultTimeout)
		defer cancel()
	}
	cmd, output, err := start(ctx, command, env)
	if err != nil {
		return fmt.Errorf("command not started: %w", err)
	}

	// A process that is stuck in a driver outlasts even SIGKILL, so nothing waits for its death.
	exited := make(chan error, 1)
	go func() { exited <- cmd.Wait() }()
	select {
	case err := <-exited:
		if err == nil {
			return nil
		}
		return fmt.Errorf("command failed: %w%s", err, output.quote())
	case <-ctx.Done():
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // the group may just have ended
		return fmt.Errorf("command killed: %w%s", ctx.Err(), output.quote())
	}
}

func start(ctx context.Context, command string, env map[string]string) (*exec.Cmd, *tail, error) {
	if err := ctx.Err(); err != nil {
		return nil, nil, err
	}
	cmd := exec.Command("/bin/sh", "-c", command)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Env = os.Environ()
	for name, value := range env {
		if name == "" || strings.Contains(name, "=") || strings.ContainsRune(name+value, 0) {
			return nil, nil, fmt.Errorf("the variable %q has a name or value that no environment can hold", name)
		}
		cmd.Env = append(cmd.Env, name+"="+value)
	}

	// The pipe is ours, since package exec would wait for a background child to close it. It is
	// read to its end, so that such a child is neither blocked nor killed by writing.
	r, w, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	defer w.Close()
	cmd.Stdout, cmd.Stderr = w, w
	output := &tail{ended: make(chan struct{})}
	go func() {
		defer close(output.ended)
		defer r.Close()
		_, _ = io.Copy(output, r) // the output is only for the error message
	}()
	return cmd, output, cmd.Start()
}

// tail keeps the end of a command's output, where the cause of a failure usually is.
type tail struct {
	ended chan struct{}

	mu   sync.Mutex
	last []byte
	cut  bool
}

func (t *tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.last = append(t.last, p...)
	if excess := len(t.last) - maxOutput; excess > 0 {
		t.last, t.cut = append(t.last[:0], t.last[excess:]...), true
	}
	return len(p), nil
}

// quote gives the output as the end of a one-line message.
func (t *tail) quote() string {
	select {
	case <-t.ended:
	case <-time.After(outputGrace):
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	text := strings.TrimSpace(string(t.last))
	if text == "" {
		return ""
	}
	if t.cut {
		text = "..." + text
	}
	return fmt.Sprintf(": %q", text)
}
