//go:build linux

package daemon_test

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/proxy"

	"github.com/neat-go/neat/internal/testtool/daemontest"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

// versionText returns the text of a file after its nth edit. It spans several pages, and is
// empty where the edit is a deletion.
func versionText(n int) string {
	if n%5 == 0 {
		return ""
	}
	return fmt.Sprintf(`{"description": "%d %s"}`, n, strings.Repeat("x", n%7*3000))
}

// An editor changes one file for as long as the daemon lives.
type editor struct {
	name string
	last int // the edit that is known to be stored
}

func (e *editor) edit(t *testing.T, d daemontest.Instance, token string, underWay func()) {
	defer underWay()
	transport := new(http.Transport)
	defer transport.CloseIdleConnections()
	for {
		method, text := http.MethodPut, versionText(e.last+1)
		if text == "" {
			method = http.MethodDelete
		}
		code, body, err := call(transport, method, "http://"+d.HTTP+"/v1/policies/"+e.name, token, text)
		if code/100 != 2 {
			if err == nil {
				t.Errorf("%s %s: %d %s", method, e.name, code, body)
			}
			return
		}
		e.last++
		underWay()
	}
}

// verify checks that the file holds the last acknowledged edit, or the edit that was in
// flight.
func (e *editor) verify(t *testing.T, folder string) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(folder, e.name))
	if !os.IsNotExist(err) {
		check(t, err)
	}
	if err == nil && len(text) == 0 || string(text) != versionText(e.last) && string(text) != versionText(e.last+1) {
		t.Fatalf("after edit %d, %s has %d bytes: %.40q", e.last, e.name, len(text), text)
	}
	if string(text) == versionText(e.last+1) {
		e.last++
	}
}

func TestKillDuringEdits(t *testing.T) {
	const lanes = 4
	rounds := 200
	if testing.Short() {
		rounds = 40
	}
	for lane := range uint64(lanes) {
		t.Run(fmt.Sprint(lane), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(9622, lane))
			config := daemontest.Config(t)
			config.HTTP = daemontest.AnyPort
			editors := []*editor{{name: "a.policy"}, {name: "b.policy"}}
			var token string
			for range rounds / lanes {
				d := daemontest.Spawn(t, config)
				if token == "" {
					token = d.Token()
				}
				var editing sync.WaitGroup
				underWay := make(chan struct{})
				announce := sync.OnceFunc(func() { close(underWay) })
				for _, e := range editors {
					editing.Go(func() { e.edit(t, d.Instance, token, announce) })
				}
				<-underWay
				time.Sleep(time.Duration(random.IntN(5000)) * time.Microsecond)
				d.Kill()
				editing.Wait()
				for _, e := range editors {
					e.verify(t, config.PolicyDir)
				}
			}
			answers(t, daemontest.Spawn(t, config).Instance)
			if entries, _ := os.ReadDir(config.PolicyDir); len(entries) > len(editors) || editors[0].last+editors[1].last < rounds/lanes {
				t.Errorf("after %d and %d edits the folder has %v", editors[0].last, editors[1].last, entries)
			}
		})
	}
}

func TestAKilledDaemonsFlowsAreReset(t *testing.T) {
	address, endings := echoServer(t)
	config := daemontest.Config(t)
	config.Proxy = daemontest.AnyPort
	d := daemontest.Spawn(t, config)

	dialled, err := dial(t, d.GRPC(), address)
	check(t, err)
	dialled.echoes(t)

	socks, err := proxy.SOCKS5("tcp", d.Proxy, nil, nil)
	check(t, err)
	client, err := socks.Dial("tcp", address)
	check(t, err)
	defer client.Close()
	_, err = io.WriteString(client, "x")
	check(t, err)
	_, err = client.Read(make([]byte, 1))
	check(t, err)

	listener, err := neatv1.NewFlowServiceClient(d.GRPC()).Listen(t.Context(), &neatv1.ListenRequest{Address: "127.0.0.1:0"})
	check(t, err)
	ready, err := listener.Recv()
	check(t, err)
	caller, err := net.Dial("tcp", ready.GetListening().GetAddress())
	check(t, err)
	defer caller.Close()
	_, err = listener.Recv()
	check(t, err)

	d.Kill()
	_, atClient := client.Read(make([]byte, 1))
	_, atCaller := caller.Read(make([]byte, 1))
	for who, err := range map[string]error{"one peer": <-endings, "the other peer": <-endings, "the proxy's client": atClient, "the listener's peer": atCaller} {
		if !errors.Is(err, syscall.ECONNRESET) {
			t.Errorf("%s saw %v, not a reset", who, err)
		}
	}
}
