package control

import (
	"fmt"
	"runtime"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/coupled"
	"github.com/neat-go/neat/internal/advice"
	"github.com/neat-go/neat/internal/control/algorithm"
	"github.com/neat-go/neat/transports"
)

// Check returns why a request must fail on a transport, as far as that is known before connecting.
func (r Request) Check(transport transports.Name, resources Resources) error {
	onlyGroup := r.Controller.Name == coupled.Default && r.Group.Name != ""
	switch {
	case r.IsZero():
		return nil
	case advice.IsSCTP(transport):
		return r.checkSCTP(transport)
	}
	if err := algorithm.CheckName(r.Controller.Name); err != nil && !onlyGroup {
		return err
	}
	if transport == transports.QUIC {
		return r.checkStream()
	}
	if runtime.GOOS != "linux" {
		return r.unavailable("needs Linux;")
	}
	if _, err := r.Controller.New(ccc.Signals{}); err != nil {
		return err
	}
	if err := r.membership().Check(); err != nil {
		return err
	}
	if r.Datapath == RequireEBPF && resources.Daemon == nil {
		if err := ccc.CheckEBPF(); err != nil {
			return ebpfRequired(err)
		}
	}
	if transport == transports.MPTCP {
		return r.checkMPTCP(resources)
	}
	if _, _, err := r.receiveController(true); err != nil || transport == transports.TCP {
		return err
	}
	return r.unavailable(notOn(transport))
}

func notOn(transport transports.Name) string {
	return "does not work on " + string(transport) + "; allow TCP, or"
}

// unavailable returns an error that names what the user asked for, the reason, and the remedy.
func (r Request) unavailable(reason string) error {
	switch {
	case !r.Terms.Deadline.IsZero():
		return fmt.Errorf("a deadline %s do without it", reason)
	case r.Controller.Name == coupled.Default:
		return fmt.Errorf("a group %s do without it", reason)
	default:
		return fmt.Errorf("the %s controller %s use another profile", r.Controller.Name, reason)
	}
}

func ebpfRequired(cause error) error {
	return fmt.Errorf("the ebpf datapath is required, but %w; or use the datapath auto", cause)
}
