package soak

import (
	"context"
	"crypto/tls"
	"fmt"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/policy"
)

const (
	// timeToDeadline is short enough that a slow transfer misses it.
	timeToDeadline = 5 * time.Second
	groups         = 3
)

// An attempt is one transfer that a client is about to open.
type attempt struct {
	kind
	header
	address  string
	oneGroup bool // all such attempts are in one group
}

func (a attempt) size() int64       { return max(a.Up.Size, a.Down.Size) }
func (a attempt) priority() float64 { return float64(1 + a.Seed>>8%4) }

func (a attempt) groupName() string {
	if a.oneGroup {
		return "soak"
	}
	return fmt.Sprint("soak", a.Seed%groups)
}

func (a attempt) options(secure *tls.Config) []api.Option {
	options := []api.Option{api.WithTransports(a.Transport), api.WithScheduler(a.Scheduler)}
	if a.TLS {
		options = append(options, api.WithTLS(secure))
	}
	if a.Framed {
		options = append(options, api.WithFramer(nil))
	}
	if a.Messages {
		options = append(options, api.WithMessages())
	}
	if a.Controller != "" {
		options = append(options, api.WithProfile(api.Scavenger), api.WithController(a.Controller))
	}
	if a.Datapath == ccc.EBPF {
		options = append(options, api.WithProperty(policy.Property{Key: "datapath", Value: policy.Text("ebpf"), Precedence: policy.Optional}))
	}
	if a.Group {
		options = append(options, api.WithGroup(a.groupName()), api.WithPriority(a.priority()))
	}
	if a.Deadline {
		options = append(options, api.WithDeadline(time.Now().Add(timeToDeadline)), api.WithSize(a.size()))
	}
	return options
}

func (c *client) dialSDK(ctx context.Context, a attempt) (stream, reporter, error) {
	flow, err := api.Dial(ctx, a.address, a.options(c.secure)...)
	if err != nil {
		return nil, nil, err
	}
	return flow, func() flowReport { return reportOf(flow) }, nil
}

func reportOf(flow *api.Flow) flowReport {
	r := flow.Report()
	_, hasDeadline := flow.Outlook()
	return flowReport{
		Transport: string(r.Transport), Scheduler: string(r.Scheduler), Controller: r.Controller,
		Send: string(r.SendDatapath), Receive: string(r.ReceiveDatapath),
		TLS: r.TLS != nil, Group: r.Group != "", Deadline: hasDeadline,
	}
}
