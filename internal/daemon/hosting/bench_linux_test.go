package hosting

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/util/paths"
	"github.com/neat-go/neat/internal/util/peer"
)

// BenchmarkDialThroughDaemon reports what a daemon in another process adds to
// the median dial and close, over an embedded one without scripts. The targets
// are 300 µs, and 500 µs with Rego. With "rego-backup" a script changes the
// profile, so policy runs twice; the embedded dial is then a scavenger too.
func BenchmarkDialThroughDaemon(b *testing.B) {
	b.Run("files", func(b *testing.B) { benchmarkDial(b, "", api.Default) })
	b.Run("rego", func(b *testing.B) { benchmarkDial(b, folder(b, examples(b, "borg")...), api.Default) })
	b.Run("rego-backup", func(b *testing.B) {
		benchmarkDial(b, folder(b, examples(b, filepath.Base(peer.Self().Executable))...), api.Scavenger)
	})
}

func benchmarkDial(b *testing.B, dir string, profile api.Profile) {
	socket := nameSocket(b)
	startDaemon(b, socket, dir)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(b, err)
	defer l.Close()
	// A dial with a folder leaves the session alone, whatever NEAT_SOCKET says.
	sides := []struct {
		setting string
		options []api.Option
		times   []time.Duration
	}{{setting: socket}, {setting: paths.NoSocket, options: []api.Option{api.WithPolicyDir(b.TempDir()), api.WithProfile(profile)}}}
	for b.Loop() {
		for i := range sides {
			side := &sides[i]
			_ = os.Setenv(paths.SocketVariable, side.setting) //nolint:usetesting // nameSocket restores it
			// Runs of dials keep the daemon's last work out of the embedded median.
			for range 10 {
				began := time.Now()
				flow, err := api.Dial(context.Background(), l.Addr().String(), side.options...)
				check(b, err)
				_ = flow.Close()
				side.times = append(side.times, time.Since(began))
				conn, err := l.Accept()
				check(b, err)
				_ = conn.(*net.TCPConn).SetLinger(0) // or TIME_WAIT uses up the ports
				_ = conn.Close()
			}
		}
	}
	median := func(d []time.Duration) float64 { slices.Sort(d); return d[len(d)/2].Seconds() * 1e6 }
	b.ReportMetric(0, "ns/op") // it would be the sum of both
	b.ReportMetric(median(sides[1].times), "µs/embedded")
	b.ReportMetric(median(sides[0].times)-median(sides[1].times), "µs-added")
}
