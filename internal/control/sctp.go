package control

import (
	"context"

	"github.com/neat-go/neat/ccc/coupled"
	"github.com/neat-go/neat/internal/advice"
	"github.com/neat-go/neat/internal/control/algorithm"
	"github.com/neat-go/neat/internal/shared/window"
	"github.com/neat-go/neat/transports"
)

const notInKernelSCTP = "cannot run on the kernel's SCTP, which has no hook for congestion control and reports only a smoothed RTT; allow SCTP/UDP or TCP, or"

// LeftToAssociation reports whether the request is only for a group on SCTP. That needs no
// controller: the group is one association, whose scheduler gives each flow its share.
func (r Request) LeftToAssociation(transport transports.Name) bool {
	return advice.IsSCTP(transport) && r.Controller.Name == coupled.Default && r.Group.Name != ""
}

// checkSCTP is [Request.Check] for either kind of SCTP.
func (r Request) checkSCTP(transport transports.Name) error {
	switch {
	case r.Datapath == RequireEBPF:
		return ebpfRequired(errEBPFNeedsSocket)
	case r.LeftToAssociation(transport):
		return nil
	}
	if err := algorithm.CheckName(r.Controller.Name); err != nil {
		return err
	}
	if transport == transports.SCTP {
		return r.unavailable(notInKernelSCTP)
	}
	return r.checkStream()
}

// startSCTP controls one flow of an association.
func (c *Control) startSCTP(ctx context.Context) error {
	if err := c.request.checkSCTP(c.conn.Transport); err != nil {
		return err
	}
	data, _ := c.conn.Stream()
	stream, ok := data.(window.Stream)
	if !ok { // a program's own transport may have the same name
		return c.request.unavailable("cannot run on this implementation of SCTP; allow TCP, or")
	}
	if marked, ok := stream.(advice.Markable); ok {
		// A flow is overruled when it shares its association with one that is not in the background.
		dscp, overruled := marked.DSCP()
		if c.conn.Effect.DSCP = dscp; overruled {
			c.conn.Effect.DSCP = lowerEffort
		}
	}
	return c.startStream(ctx, stream)
}
