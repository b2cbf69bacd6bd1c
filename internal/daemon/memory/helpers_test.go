package memory

import (
	"bytes"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/cib"
)

// Users who are neither root nor likely to be running the test.
const alice, bob = 3_000_001, 3_000_002

var measured = cib.Measurement{Setup: 30 * time.Millisecond, RTT: 10 * time.Millisecond, Throughput: 1e8, Sent: 100, Lost: 1}

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func key(i int) cib.PathKey {
	return cib.PathKey{
		Network:   cib.Network{Interface: "eth0", Subnet: netip.MustParsePrefix("192.0.2.0/24"), Gateway: netip.MustParseAddr("192.0.2.1")},
		Remote:    netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)}), 443),
		Transport: "TCP",
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) count(text string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Count(b.text.String(), text)
}

func open(t testing.TB, dir string) (*Store, *logBuffer) {
	t.Helper()
	log := new(logBuffer)
	s, err := Open(dir, slog.New(slog.NewTextHandler(log, nil)))
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s, log
}

func fill(s *Store, uid, from, to int) {
	for i := from; i < to; i++ {
		s.Record(uid, key(i), cib.Succeeded, measured, time.Now())
	}
}

func stored(t testing.TB, dir string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, fileName))
	must(t, err)
	return data
}

func dirWith(t testing.TB, data []byte) string {
	t.Helper()
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, fileName), data, 0o600))
	return dir
}

// afterCrash opens what a kill would leave now.
func afterCrash(t testing.TB, s *Store, dir string) *Store {
	t.Helper()
	s.saveMu.Lock()
	defer s.saveMu.Unlock()
	restarted, _ := open(t, dirWith(t, stored(t, dir)))
	return restarted
}
