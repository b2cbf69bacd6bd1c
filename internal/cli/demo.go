package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/util/memdns"
	"github.com/neat-go/neat/internal/util/paths"
	"github.com/neat-go/neat/internal/util/progress"
)

const (
	demoHost  = "demo.test"
	demoBytes = 64 << 20
)

func (a *app) demoCommand() *cobra.Command {
	var skipLab bool
	command := &cobra.Command{
		Use:   "demo",
		Short: "Show NEAT at work, against a server of its own",
		Long: "Show an intent, its candidates, the race and a transfer on loopback. Then, where the lab\n" +
			"can run, show a download and a ping with and without the scavenger. Nothing leaves this machine.",
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			// A daemon's policy could change what the demo shows, and its CIB would record the demo's dials.
			if err := os.Setenv(paths.SocketVariable, paths.NoSocket); err != nil {
				return err
			}
			p := newPage(a.Out)
			if err := errors.Join(demoSelection(command.Context(), p), p.flush()); err != nil || skipLab {
				return err
			}
			p.linef("")
			p.linef("5. Giving way")
			if err := netem.Available(); err != nil {
				p.linef("   Skipped: %v", err)
				return p.flush()
			}
			if err := p.flush(); err != nil {
				return err
			}
			return demoOnLink(command.Context(), a.Out)
		},
	}
	command.Flags().BoolVar(&skipLab, "no-lab", false, "leave out the part on an emulated link")
	return command
}

func demoSelection(ctx context.Context, p page) error {
	port, stop, err := startDemoServer(ctx)
	if err != nil {
		return err
	}
	defer stop()
	address := fmt.Sprintf("%s:%d", demoHost, port)
	profile := api.Scavenger
	pacing := cib.Probe(cib.Pacing)
	if pacing.Answer != cib.Yes {
		profile = api.Default
	}
	zone := memdns.Zone{Names: map[string][]netip.Addr{demoHost: {netip.IPv6Loopback(), netip.AddrFrom4([4]byte{127, 0, 0, 1})}}}
	options := []api.Option{api.WithProfile(profile), api.WithTransports(api.TCP, api.MPTCP), api.WithResolver(zone.Resolver())}

	p.linef("1. Intent")
	p.linef("   --profile %s --transport tcp,mptcp %s", profile, address)
	if profile != api.Scavenger {
		p.linef("   The scavenger profile is left out: %s", pacing.Remedy)
	}
	p.linef("   The name has an IPv6 and an IPv4 address. A plain TCP server listens on IPv4 only.")

	explanation, err := api.Explain(ctx, address, options...)
	if err != nil {
		return err
	}
	p.linef("")
	p.linef("2. Candidates")
	for _, c := range explanation.Candidates {
		p.linef("   %s", summarize(c))
	}
	for _, drop := range explanation.Dropped {
		p.linef("   dropped %s", drop)
	}

	p.linef("")
	p.linef("3. Race")
	first, err := demoDial(ctx, p, "first dial", address, options)
	if err != nil {
		return err
	}
	_ = first.Close()
	flow, err := demoDial(ctx, p, "next dial", address, options)
	if err != nil {
		return err
	}
	defer flow.Close()
	p.linef("")
	p.linef("4. Transfer")
	return demoTransfer(p, flow)
}

func demoDial(ctx context.Context, p page, label, address string, options []api.Option) (*api.Flow, error) {
	flow, err := api.Dial(ctx, address, options...)
	if err != nil {
		return nil, err
	}
	for _, attempt := range flow.Report().Attempts {
		p.linef("   %-10s  %5.1f ms  %s", label, milliseconds(attempt.End), attempt)
		label = ""
	}
	return flow, nil
}

func demoTransfer(p page, flow *api.Flow) error {
	began := time.Now()
	n, err := io.Copy(io.Discard, flow)
	if err != nil {
		return err
	}
	if n != demoBytes {
		return fmt.Errorf("the demo's server sent %d bytes, not %d", n, demoBytes)
	}
	report := flow.Report()
	p.linef("   %s over %s on loopback, at %s", progress.Bytes(n), report.Transport, progress.RateOf(progress.Bytes(n), time.Since(began)))
	effect := []string{"controller " + report.Controller}
	if report.SendDatapath != "" {
		effect = append(effect, fmt.Sprintf("applied by %s when sending and %s when receiving", report.SendDatapath, report.ReceiveDatapath))
	}
	p.linef("   %s, DSCP %d", strings.Join(effect, ", "), report.DSCP)
	return nil
}

// startDemoServer starts a plain TCP server that sends demoBytes to each client.
func startDemoServer(ctx context.Context) (port int, stop func(), err error) {
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	listener, err := config.Listen(ctx, "tcp4", "127.0.0.1:0")
	if err != nil {
		return 0, nil, err
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			serving.Go(func() {
				defer conn.Close()
				block := make([]byte, 1<<20)
				for range demoBytes / len(block) {
					if _, err := conn.Write(block); err != nil {
						return
					}
				}
			})
		}
	})
	return listener.Addr().(*net.TCPAddr).Port, func() { _ = listener.Close(); serving.Wait() }, nil
}
