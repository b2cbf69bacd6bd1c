package cli

import (
	"context"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/cli/usage"
	"github.com/neat-go/neat/internal/transfer/backup"
)

type receiveFlags struct {
	intent intentFlags
	token  tokenFlag
	config backup.ReceiverConfig
}

func (a *app) receiveCommand() *cobra.Command {
	var f receiveFlags
	command := &cobra.Command{
		Use:   "receive [flags] --dir DIR [HOST]:PORT",
		Short: "Store what neat send brings in a folder",
		Long: "Store what neat send brings, until interrupted. Nothing is written outside the folder,\n" +
			"and a file gets its name only when it is whole and checked. Port 0 picks a free one.",
		Example: "  neat receive --token-file token --dir /srv/backup :9000",
		Args:    oneAddress,
		RunE:    func(command *cobra.Command, args []string) error { return a.receive(command.Context(), args[0], &f) },
	}
	flags := command.Flags()
	flags.StringVar(&f.config.Dir, "dir", "", "store in this `folder`, which is made if it is missing")
	flags.BoolVar(&f.config.Overwrite, "overwrite", false, "let senders replace files that differ")
	f.token.register(flags)
	flags.DurationVar(&f.config.KeepPartial, "keep-partial", backup.DefaultKeepPartial, "remove a partial file that has lain unused for this `time`")
	f.intent.register(command, "print each sender's totals and its control flow's report on stderr when it ends")
	return command
}

func (a *app) receive(ctx context.Context, address string, f *receiveFlags) error {
	config := f.config
	switch {
	case config.Dir == "":
		return usage.Errorf("say where to store the files: give --dir")
	case config.KeepPartial <= 0:
		return usage.Errorf("--keep-partial must be positive, such as 48h")
	}
	options, err := f.intent.streamOptions(serverEnd)
	if err != nil {
		return err
	}
	if config.Token, err = f.token.read(); err != nil {
		return err
	}
	config.Notice = func(text string) { a.notef("neat: %s", text) }
	config.Ended = func(v backup.SessionSummary) { a.noteVisit(v, f.intent.json) }
	listener, err := api.Listen(ctx, address, options...)
	if err != nil {
		return err
	}
	defer listener.Close()
	receiver, err := backup.NewReceiver(config)
	if err != nil {
		return err
	}
	defer receiver.Close()
	bound, _ := netip.ParseAddrPort(listener.Addr().String())
	if !bound.Addr().IsLoopback() && config.Token == "" && f.intent.tls.authority == "" {
		a.notef("neat: warning: anyone who can reach this port can write in %s; give --token-file, or listen on 127.0.0.1", config.Dir)
	}
	a.noteListening(listener)
	receiver.Serve(ctx, listener)
	return nil
}

// A receiveReport covers all of one sender's flows.
type receiveReport struct {
	Files         int64 `json:"files"`
	Refused       int64 `json:"refused"`
	BytesReceived int64 `json:"bytes_received"`
}

func (a *app) noteVisit(v backup.SessionSummary, asJSON bool) {
	if asJSON {
		flow, _ := v.Control.(*api.Flow)
		report := newFlowReport(flow, v.Err)
		report.Receive = &receiveReport{v.Stored, v.Refused, int64(v.Received)}
		a.printReport(*report)
		return
	}
	ending := ""
	if v.Err != nil {
		ending = "; cut short: " + v.Err.Error()
	}
	a.notef("%v: received %v, stored %s, refused %d%s", v.Control.RemoteAddr(), v.Received, counted(int(v.Stored), "file"), v.Refused, ending)
}
