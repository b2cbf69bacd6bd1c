package cli

import (
	"context"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/download"
	"github.com/neat-go/neat/internal/progress"
)

type getFlags struct {
	intent       intentFlags
	output       string
	force, quiet bool
}

func (a *app) getCommand() *cobra.Command {
	flags := getFlags{intent: intentFlags{learnsSize: true}}
	command := &cobra.Command{
		Use:   "get [flags] URL",
		Short: "Download a file over HTTP or HTTPS",
		Long: "Download a file. It appears under its name only when it is whole. Run the same\n" +
			"command again to resume, which happens only if the server's file is unchanged.",
		Example: "  neat get --profile scavenger https://example.com/big.iso\n" +
			"  neat get --deadline 06:00 https://example.com/big.iso",
		Args: oneArgument("URL"),
	}
	a.withReport(command, &flags.intent, func(ctx context.Context, url string) (*api.Flow, error) {
		var carrier carrier
		err := a.get(carrier.follow(ctx), url, &flags, &carrier)
		return carrier.current(), err
	})
	command.Flags().StringVarP(&flags.output, "output", "o", "", "save as this `file`, or in this folder; - for stdout (default: the URL's name)")
	command.Flags().BoolVar(&flags.force, "force", false, "replace an existing file that has the URL's name")
	command.Flags().BoolVarP(&flags.quiet, "quiet", "q", false, "print only errors")
	flags.intent.register(command, reportUsage)
	flags.intent.registerTimeout(command)
	_ = command.Flags().MarkHidden("alpn") // refused: get speaks HTTP/1.1 only
	return command
}

func (a *app) get(ctx context.Context, url string, flags *getFlags, carrier *carrier) error {
	secure, err := download.CheckURL(url)
	if err != nil {
		return usageError{err}
	}
	request := download.Request{URL: url, Output: flags.output, Overwrite: flags.force, Stdout: a.Out}
	bar := progress.New(a.Err)
	defer bar.Close()
	if !flags.quiet {
		request.Progress, request.Notice = bar.Update, bar.Notice
		bar.Follow(carrier.outlook)
	}
	var first sync.Once
	transport, err := httpTransport(&flags.intent, secure, func(flow *api.Flow) {
		first.Do(func() {
			carrier.use(flow, false) // for the report, should a proxy refuse
			for _, unmet := range flow.Report().Unmet {
				if !flags.quiet {
					bar.Notice("note: " + unmet)
				}
			}
		})
	})
	if err != nil {
		return err
	}
	defer transport.CloseIdleConnections()
	request.Transport = transport
	if intent := &flags.intent; !intent.deadline.IsZero() || intent.group != "" {
		request.Expect = func(start, total progress.Bytes) error {
			if intent.group != "" {
				transport.CloseIdleConnections() // or their sizes would count for the group
			}
			return carrier.expect(intent, start, total)
		}
	}

	result, err := download.Fetch(ctx, request)
	if err != nil || flags.quiet {
		return err
	}
	bar.Close()
	where := "saved " + result.Path
	if result.Path == "-" {
		where = "written to stdout"
	}
	a.notef("%s: %s in %s (%s)%s", where, result.Size, result.Elapsed.Round(time.Millisecond),
		progress.RateOf(result.Fetched, result.Elapsed), timeliness(carrier.outlook()))
	return nil
}

// timeliness ends the summary of a transfer that had a deadline.
func timeliness(outlook progress.Outlook, timed bool) string {
	switch spare := time.Until(outlook.Deadline).Round(100 * time.Millisecond); {
	case !timed:
		return ""
	case spare < 0:
		return ", " + (-spare).String() + " after the deadline"
	default:
		return ", " + spare.String() + " before the deadline"
	}
}
