package dashboard_test

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
)

// patience only keeps a broken test from hanging.
const patience = 90 * time.Second

var errBrowserEnded = errors.New("the browser has ended")

// shared is the one browser of all tests. The first to need it starts it.
var shared struct {
	once    sync.Once
	browser *browser
	err     error
}

func TestMain(m *testing.M) {
	code := m.Run()
	if shared.browser != nil {
		shared.browser.close()
	}
	// The SDK follows the interfaces for the life of the process.
	if err := goleak.Find(goleak.IgnoreAnyFunction("os.(*rawConn).Read")); err != nil && code == 0 {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

type object = map[string]any

// A message of the DevTools protocol is a reply if it has an ID, and else an event.
type message struct {
	ID        int
	SessionID string
	Method    string
	Params    json.RawMessage
	Result    json.RawMessage
	Error     *struct{ Message string }
}

// A browser is headless Chromium, driven over its DevTools pipe. That takes less
// than a library's generated bindings take to compile, and opens no port.
type browser struct {
	cmd      *exec.Cmd
	profile  string
	commands *os.File
	ended    chan struct{}

	mu        sync.Mutex
	lastID    int
	waiting   map[int]chan message
	listeners map[string]func(message) // by session
}

func findChromium() (path string, err error) {
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err = exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", errors.New("chromium is not on PATH")
}

func startBrowser(path string) (*browser, error) {
	profile, errProfile := os.MkdirTemp("", "chromium")
	theirIn, commands, errIn := os.Pipe()
	replies, theirOut, errOut := os.Pipe()
	if err := errors.Join(errProfile, errIn, errOut); err != nil {
		return nil, err
	}
	defer theirIn.Close()
	defer theirOut.Close()
	cmd := exec.Command(path, "--headless", "--remote-debugging-pipe", "--user-data-dir="+profile, "--no-startup-window",
		"--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync",
		"--disable-extensions", "--disable-dev-shm-usage", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
		"--disable-background-timer-throttling", "--disable-renderer-backgrounding", "--password-store=basic", "--disable-lcd-text", "--hide-scrollbars")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox")
	}
	cmd.ExtraFiles = []*os.File{theirIn, theirOut}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	b := &browser{cmd: cmd, profile: profile, commands: commands, ended: make(chan struct{}), waiting: map[int]chan message{}, listeners: map[string]func(message){}}
	go b.read(replies)
	return b, nil
}

func (b *browser) read(pipe *os.File) {
	defer close(b.ended)
	defer pipe.Close()
	for replies := bufio.NewReader(pipe); ; {
		var m message
		if data, err := replies.ReadBytes(0); err != nil || json.Unmarshal(data[:len(data)-1], &m) != nil {
			return
		}
		b.mu.Lock()
		caller, listener := b.waiting[m.ID], b.listeners[m.SessionID]
		delete(b.waiting, m.ID)
		b.mu.Unlock()
		if caller != nil {
			caller <- m
		} else if listener != nil {
			listener(m)
		}
	}
}

func (b *browser) send(session, method string, params object) <-chan message {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lastID++
	reply := make(chan message, 1)
	b.waiting[b.lastID] = reply
	command := object{"id": b.lastID, "method": method, "params": params}
	if session != "" {
		command["sessionId"] = session
	}
	if params == nil {
		delete(command, "params")
	}
	data, _ := json.Marshal(command)
	_, _ = b.commands.Write(append(data, 0)) // a failure shows as the browser's end
	return reply
}

func (b *browser) call(session, method string, params object, result any) error {
	select {
	case m := <-b.send(session, method, params):
		if m.Error != nil {
			return fmt.Errorf("%s: %s", method, m.Error.Message)
		}
		return json.Unmarshal(m.Result, result)
	case <-b.ended:
		return errBrowserEnded
	case <-time.After(patience):
		return fmt.Errorf("%s: no reply", method)
	}
}

func (b *browser) listen(session string, listener func(message)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.listeners[session] = listener
}

func (b *browser) close() {
	defer time.AfterFunc(patience, func() { _ = b.cmd.Process.Kill() }).Stop()
	b.send("", "Browser.close", nil)
	_ = b.commands.Close()
	_ = b.cmd.Wait()
	<-b.ended
	_ = os.RemoveAll(b.profile)
}
