package engine

import (
	"bytes"
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/testtool/selfsigned"
	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/internal/util/paths"
	"github.com/neat-go/neat/transports"
	_ "github.com/neat-go/neat/transports/quic"
)

// present is a transport that this host is taken to have.
type present struct{ transports.Multiplexer }

func (present) Check(transports.Settings) error { return nil }

func TestTheDocsHaveTheTableOfServices(t *testing.T) {
	if support := cib.Probe(cib.MPTCP); support.Answer != cib.Yes {
		tier.Require(t, errors.New("no MPTCP: "+support.Remedy))
	}
	all := slices.Clone(Transports)
	all[slices.Index(all, transports.Transport(SCTP))] = present{SCTP}
	table, err := servicesOn(t.Context(), Session{}, all)
	if err != nil {
		t.Fatal(err)
	}
	want := "| Service |"
	for _, transport := range all {
		want += " " + string(transport.Name()) + " |"
	}
	want += "\n|" + strings.Repeat("---|", 1+len(all)) + "\n"
	for row := range slices.Chunk(table, len(all)) {
		want += "| " + row[0].Service + " |"
		for _, cell := range row {
			want += map[bool]string{true: " yes |", false: " no |"}[cell.Refusal == nil]
		}
		want += "\n"
	}
	page, err := os.ReadFile("../../docs/services.md")
	if err != nil {
		t.Fatal(err)
	}
	withEBPF := map[bool]string{true: "yes", false: "no"}[ccc.CheckSubflows() == nil]
	if !strings.Contains(strings.ReplaceAll(string(page), "| with eBPF ", "| "+withEBPF+" "), want+"\n") {
		t.Errorf("docs/services.md should have this table, in which \"with eBPF\" is %s:\n%s", withEBPF, want)
	}
}

func TestEachServiceThatIsListedCarriesData(t *testing.T) {
	t.Setenv(paths.SocketVariable, paths.NoSocket)
	table, err := Services(t.Context(), Session{})
	if err != nil {
		t.Fatal(err)
	}
	all := services()
	for i, cell := range table {
		if cell.Refusal == nil {
			t.Run(cell.Service+" on "+string(cell.Transport), func(t *testing.T) {
				if err := carry(t, all[i/len(Transports)].on(cell.Transport), cell.Transport); err != nil {
					t.Error(err)
				}
			})
		}
	}
}

// carry sends some bytes to a listener that has only the framer and the TLS of the intent.
func carry(t *testing.T, options []Option, transport transports.Name) error {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	var asked intent
	if err := asked.apply(options); err != nil {
		return err
	}
	builtin := WithPolicyDir(t.TempDir())
	dialling, listening := append(slices.Clip(options), builtin), []Option{builtin, WithTransports(transport)}
	if asked.TLS != nil {
		server, client := selfsigned.New("127.0.0.1")
		dialling, listening = append(dialling, WithTLS(client)), append(listening, WithTLS(server))
	}
	if asked.framer != nil {
		listening = append(listening, WithFramer(asked.framer))
	}
	l, err := Default.Listen(ctx, "127.0.0.1:0", listening...)
	if err != nil {
		return err
	}
	defer l.Close()
	defer context.AfterFunc(ctx, func() { _ = l.Close() })()
	near, err := Default.Dial(ctx, l.Addr().String(), dialling...)
	if err != nil {
		return err
	}
	defer near.Close()
	data := []byte("hello")
	if _, err := near.Write(data); err != nil {
		return err
	}
	far, err := l.Accept()
	if err != nil {
		return err
	}
	defer far.Close()
	deadline, _ := ctx.Deadline()
	got := make([]byte, 100)
	_ = far.SetReadDeadline(deadline)
	n, err := far.Read(got)
	if r := near.Report(); err == nil && (!bytes.Equal(got[:n], data) || r.Transport != transport || far.HasMessages() != near.HasMessages()) {
		t.Errorf("%q came over %+v", got[:n], r)
	}
	return err
}
