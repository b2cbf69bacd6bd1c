package cli

import (
	"encoding/json"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"
	"pgregory.net/rapid"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/testtool/daemontest"
	"github.com/neat-go/neat/internal/util/progress"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

func TestAWatchShowsRatesSharesAndDeadlines(t *testing.T) {
	began := time.Now()
	in := func(d time.Duration) *timestamppb.Timestamp { return timestamppb.New(began.Add(d)) }
	after := func(seconds int64) *neatv1.ListFlowsResponse {
		return &neatv1.ListFlowsResponse{Flows: []*neatv1.Flow{
			{Id: 1, Target: "a:1", Group: "sync", Priority: 3, BytesReceived: 375_000 * seconds, RttMs: 9, ReceiveRttMs: 40},
			{Id: 2, Target: "b:1", Group: "sync", BytesReceived: 125_000 * seconds},
			{Id: 3, Target: "c:1", Group: "sync", Owner: &neatv1.Owner{Uid: 7}, BytesWritten: 1000 * seconds},
			{Id: 4, Target: "d:1", Deadline: in(time.Hour), Outlook: &neatv1.Outlook{ProjectedFinish: in(time.Minute)}},
			{Id: 5, Target: "e:1", Deadline: in(time.Hour), Outlook: &neatv1.Outlook{AtRisk: true}},
			{Id: 6, Target: "f:1", Deadline: in(time.Second), Outlook: &neatv1.Outlook{AtRisk: true}},
			{Id: 7, Target: "same-id-after-a-restart:1", Opened: in(time.Duration(seconds)), BytesReceived: 1000 * seconds},
		}}
	}
	r := snapshot{}.next(after(1), began).next(after(3), began.Add(2*time.Second))
	lines := r.lines(unbounded)
	for i, want := range [][]string{
		{"7 open", "4.00 Mbit/s down", "8.00 kbit/s up"}, {"SHARE", "FINISH"},
		{"3.00 Mbit/s", "40.00 ms", "75%"}, {"25%"}, {"8.00 kbit/s", "100%"}, {"on time"}, {"at risk"}, {"late"},
	} {
		contains(t, lines[i], want...)
	}
	if strings.Contains(lines[8], "bit/s") {
		t.Errorf("a new flow has a rate: %s", lines[8])
	}
	contains(t, strings.Join(r.lines(extent{79, 5}), "\n"), "a:1", "b:1", "75%", "RTT", "DEADLINE", "No room for: slower flows (5), ")
}

func TestAWatchFitsItsRoomAndStaysText(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		list := &neatv1.ListFlowsResponse{}
		for i, name := range rapid.SliceOfN(rapid.String(), 1, 30).Draw(t, "names") {
			list.Flows = append(list.Flows, &neatv1.Flow{Id: uint64(i), Target: name + "\x1b[2J\n", Group: "世界\u202e" + name})
		}
		room := extent{rapid.IntRange(4, 200).Draw(t, "columns"), rapid.IntRange(4, 40).Draw(t, "lines")}
		lines := snapshot{}.next(list, time.Now()).lines(room)
		if len(lines) > room.lines {
			t.Fatalf("%d lines", len(lines))
		}
		for _, line := range lines[1:] {
			if progress.Printable(line) != line || progress.Columns(line) > room.columns && !strings.HasPrefix(line, "No room") {
				t.Fatalf("%q", line)
			}
		}
	})
}

func TestAWatchOutlastsTheDaemon(t *testing.T) {
	config := daemontest.Config(t)
	t.Setenv("NEAT_SOCKET", config.Socket)
	neat(t, "flows", "--watch").exits(exitFailure, "start neatd")
	neat(t, "flows", "--watch", "--interval", "0s").exits(exitUsage, "100ms or more")
	neat(t, "flows", "--interval", "1s").exits(exitUsage, "needs --watch")

	first := daemontest.Start(t, config)
	plain, lines := neat(t, "flows", "--watch", "--interval", "100ms"), neat(t, "flows", "-w", "--json", "--interval", "100ms")
	await := func(p *process, stream *transcript, text string) {
		p.await(func() bool { return strings.Contains(stream.String(), text) })
	}
	await(plain, &plain.out, "0 open")
	await(lines, &lines.out, `"flows":[]`)
	first.Stop()
	await(plain, &plain.err, "waiting for the daemon")
	await(lines, &lines.err, "waiting for the daemon")

	daemontest.Start(t, config)
	address := peer(t, func(conn *net.TCPConn) { _, _ = io.Copy(io.Discard, conn) })
	flow, err := api.Dial(t.Context(), address)
	check(t, err)
	defer flow.Close()
	await(plain, &plain.out, "bit/s up")
	await(lines, &lines.out, `"send_bps"`)
	for _, p := range []*process{plain, lines} {
		p.interrupt()
		if p.exits(exitOK).prints(address); strings.Contains(p.out.String(), "\x1b") {
			t.Errorf("a pipe got %q", p.out.String())
		}
	}
	for line := range strings.Lines(lines.out.String()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("%q is no JSON", line)
		}
	}
}
