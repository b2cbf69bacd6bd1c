// Package labcli holds the commands of "neat lab". Only neat-lab links them.
package labcli

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/neat-go/neat/internal/cli"
	"github.com/neat-go/neat/internal/cli/usage"
	"github.com/neat-go/neat/internal/lab/scenario"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

// Command returns the "lab" command.
func Command() *cobra.Command {
	list := &cobra.Command{
		Use:   "list",
		Short: "List the scenarios",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			table := tabwriter.NewWriter(command.OutOrStdout(), 0, 0, 2, ' ', 0)
			for _, s := range scenario.List() {
				_, _ = fmt.Fprintf(table, "%s\t%s\n", s.Name, s.Summary)
				if len(s.Cases) > 0 {
					_, _ = fmt.Fprintf(table, "\tcases: %s\n", strings.Join(usage.Strings(s.Cases), ", "))
				}
			}
			return table.Flush()
		},
	}
	lab := usage.Group("lab", cli.LabSummary, list, runCommand())
	completions.AddTo(lab)
	return lab
}

func runCommand() *cobra.Command {
	var options scenario.Options
	var links, directions, datapaths, controllers, cases []string
	var load uint16
	var rival, peer, transport string
	command := &cobra.Command{
		Use:   "run [flags] NAME",
		Short: "Run a scenario, and print each figure beside its baseline and its target",
		Long: "Run a scenario in private network namespaces, which needs no privilege and leaves nothing\n" +
			"behind but NAME.json and its plots. It fails if a target is missed.",
		Example: "  neat lab run scavenger --link 20/40/200 --direction download\n" +
			"  neat lab run background --datapath rwnd --case alone,cubic-joins",
		Args: usage.OneArgument("scenario NAME (see 'neat lab list')"),
		RunE: func(command *cobra.Command, args []string) error {
			for _, text := range links {
				link, err := netem.ParseLink(text)
				if err != nil {
					return usage.Errorf("--link: %w", err)
				}
				options.Links = append(options.Links, link)
			}
			var names []string
			for _, s := range scenario.List() {
				names = append(names, s.Name)
			}
			name, err := usage.OneOf("scenario", args[0], names...)
			if err != nil {
				return err
			}
			chosen := scenario.List()[slices.Index(names, name)]
			if len(chosen.Cases) == 0 && len(cases) > 0 {
				return usage.Errorf("--case: %s has no cases", name)
			}
			errs := make([]error, 5)
			options.Transport, errs[4] = usage.OneOf("--transport", transport, scenario.TCP, scenario.SCTPOverUDP)
			options.Directions, errs[0] = usage.SomeOf("--direction", directions, scenario.Download, scenario.Upload)
			options.Datapaths, errs[1] = usage.SomeOf("--datapath", datapaths, scenario.Rwnd, scenario.EBPF, scenario.Pacing, scenario.Cwnd)
			options.Cases, errs[2] = usage.SomeOf("--case", cases, chosen.Cases...)
			options.Controllers, errs[3] = usage.SomeOf("--cc", controllers, chosen.Controllers()...)
			if err := errors.Join(errs...); err != nil {
				return err
			}
			if options.Duration < time.Second || options.Parallel < 0 || load < 1 || options.Runs < 1 {
				return usage.Errorf("--duration must be at least 1s, --load and --runs at least 1, and --parallel not negative")
			}
			if !command.Flags().Changed("duration") {
				options.Duration = 0 // the scenario's own
			}
			options.Out = command.OutOrStdout()
			options.Load = netem.Rate(load) * netem.Mbps
			options.Rival, options.Peer = meter.Congestion(rival), meter.Congestion(peer)
			result, err := scenario.Run(command.Context(), name, options)
			if err == nil && !result.Met() {
				return errors.New("a target was missed")
			}
			return err
		},
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.StringVar(&options.Dir, "out", "lab-results", "write the JSON and the plots to this `folder`")
	flags.StringArrayVar(&links, "link", nil, "use this link, as `rate/RTT/buffer` in Mbit/s, ms and ms, and settings such as ,queue=codel or ,bursts=4; may be repeated")
	flags.StringArrayVar(&options.Traces, "trace", nil, "for the case lte, a Mahimahi trace in this `file`, in place of the synthetic one; may be repeated")
	flags.IntVar(&options.Runs, "runs", 1, "measure each figure this many times, each with the next seed, and give the median and the worst")
	flags.StringSliceVar(&directions, "direction", nil, "only this `list` of download and upload")
	flags.StringSliceVar(&datapaths, "datapath", nil, "only this `list` of rwnd, ebpf, pacing and cwnd")
	flags.StringVar(&transport, "transport", string(scenario.TCP), "carry the measured flows on this `transport`, tcp or sctp/udp; rivals stay on TCP")
	flags.StringSliceVar(&cases, "case", nil, "only this `list` of cases (see 'neat lab list')")
	flags.StringSliceVar(&controllers, "cc", nil, "measure this `list` of controllers in place of the scenario's")
	flags.DurationVar(&options.Duration, "duration", scenario.DefaultDuration, "time over which a figure is taken; other stretches keep their proportion; for soak, the whole time in place of 10m")
	flags.StringVar(&rival, "rival", string(meter.Cubic), "the kernel's congestion control, by `name`, for rivals and baselines in the scavenger scenario")
	flags.StringVar(&peer, "peer", string(meter.Cubic), "the same for the scavenger's peer, by `name`")
	flags.Uint16Var(&load, "load", uint16(scenario.DefaultLoad().Mbps()), "run trials at once up to this many `Mbit/s`, counting 60 more than its link for each")
	flags.IntVar(&options.Parallel, "parallel", 0, "run at most this many trials at once")
	flags.Uint64Var(&options.Seed, "seed", 1, "seed of loss, jitter, bursts and the timing of short flows")
	return command
}
