package main

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

// BenchmarkSmallFiles sends 20,000 files of 1 KiB over 20/40/200, and then again
// unchanged, with neat send and with rsync -a to its daemon.
func BenchmarkSmallFiles(b *testing.B) {
	if netem.Role() == "" {
		labtest.Require(b)
		inside := netem.Self(b.Context(), b.Name(), "-test.run=^$", "-test.bench=^"+b.Name()+"$", "-test.benchtime=1x")
		inside.Stdout, inside.Stderr = os.Stdout, os.Stderr
		check(b, netem.Isolate(inside))
		b.SkipNow() // the process in the lab has printed the figures
	}
	n, err := netem.New(netem.Topology{Links: []netem.Link{{Rate: 20 * netem.Mbps, RTT: 40 * time.Millisecond, Buffer: 200 * time.Millisecond}}})
	check(b, err)
	defer n.Close()
	top, random, content := filepath.Join(b.TempDir(), "top"), rand.NewChaCha8([32]byte{}), make([]byte, 1024)
	for i := range 20_000 {
		name := filepath.Join(top, fmt.Sprintf("folder-%d/file-%d", i/200, i))
		_, _ = random.Read(content)
		check(b, os.MkdirAll(filepath.Dir(name), 0o755))
		check(b, os.WriteFile(name, content, 0o644))
	}
	stored, copied, address := b.TempDir(), b.TempDir(), netem.ServerIPv4.String()+":9000"
	receiver := command(b, "receive", "--dir", stored, address)
	notes, err := receiver.StderrPipe()
	check(b, err)
	check(b, n.Server.Do(receiver.Start))
	defer kill(receiver)
	_, _ = bufio.NewReader(notes).ReadString('\n') // the first line says that the receiver is listening

	seconds := func(cmd *exec.Cmd) float64 {
		syscall.Sync() // so that neither pays for what was written before it
		start := time.Now()
		if output, err := cmd.CombinedOutput(); err != nil {
			b.Fatalf("%v: %s", err, output)
		}
		return time.Since(start).Seconds()
	}
	for _, run := range []string{"first", "again"} {
		ours := seconds(command(b, "send", top, address))
		theirs := seconds(exec.Command("rsync", "-a", top, "rsync://"+serveRsync(b, n, copied)+"/here/"))
		b.ReportMetric(ours, "s-"+run)
		b.ReportMetric(ours/theirs, "of-rsync-"+run)
	}
}
