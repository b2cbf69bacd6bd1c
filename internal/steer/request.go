// Package steer turns what policy decided about a flow's congestion control into
// running controllers. It picks the best datapaths that this process can have,
// by itself or from the daemon, and says what it settled for.
package steer

import (
	"errors"
	"fmt"
	"maps"
	"runtime"
	"strings"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/coupled"
	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/policy"
)

const (
	// None is the controller that leaves congestion control to the kernel.
	None = "none"
	// ParameterPrefix begins the key of a property that is a controller's parameter.
	ParameterPrefix = "cc/"
)

// A Datapath is a wish for one.
type Datapath int

// The wishes.
const (
	Auto Datapath = iota
	Socket
	PreferEBPF
	RequireEBPF
)

// DatapathNames are those that [ParseDatapath] knows. They must not be changed.
var DatapathNames = []string{"auto", string(ccc.EBPF), "socket"}

// ParseDatapath reads the value of the property datapath.
func ParseDatapath(name string) (Datapath, error) {
	switch strings.ToLower(name) {
	case "", "auto":
		return Auto, nil
	case "socket":
		return Socket, nil
	case string(ccc.EBPF):
		return RequireEBPF, nil
	default:
		return Auto, fmt.Errorf("unknown datapath %.40q: use auto, ebpf or socket", name)
	}
}

// A Request is the control that a flow should have.
type Request struct {
	// Controller is empty for none.
	Controller string
	Params     lbe.Params
	Datapath   Datapath

	// Group is empty for none. GroupOptional means that it is only preferred.
	Group                      string
	GroupOptional, AcrossHosts bool
	// Terms can change while control runs. Their Left is not set.
	Terms session.Terms

	// Unmet lists the properties that it leaves out.
	Unmet []string
}

// NewRequest reads a candidate's controller, datapath and properties.
func NewRequest(controller, datapath string, properties policy.Properties) (r Request, err error) {
	if r.Datapath, err = ParseDatapath(datapath); err != nil {
		return r, err
	}
	r.Controller = strings.ToLower(controller)
	if err := r.readDeadline(properties); err != nil {
		return r, err
	}
	if r.Controller == None {
		r.Controller = ""
	}
	if r.readGroup(properties); r.Controller == "" {
		return Request{Unmet: r.Unmet}, nil
	}
	if property, _ := properties.Get("datapath"); r.Datapath == RequireEBPF && property.Precedence != policy.Immutable {
		r.Datapath = PreferEBPF
	}
	for property := range properties.All() {
		name, ok := strings.CutPrefix(string(property.Key), ParameterPrefix)
		if !ok || property.Value.IsAny() {
			continue
		}
		if r.Controller == coupled.Default {
			r.Unmet = append(r.Unmet, fmt.Sprintf("%s: %s has no parameters", property.Key, r.Controller))
			continue
		}
		if r.Params == nil {
			r.Params = make(lbe.Params)
		}
		if r.Params[name], ok = property.Value.Number(); !ok {
			return r, fmt.Errorf("%.60q is %.60s, but must be one number", property.Key, property.Value)
		}
	}
	return r, nil
}

// Amends reports whether the two differ in no more than [Control.Amend] can change.
func (r Request) Amends(other Request) bool {
	return r.Controller == other.Controller && r.Datapath == other.Datapath && maps.Equal(r.Params, other.Params) &&
		r.Group == other.Group && r.AcrossHosts == other.AcrossHosts
}

// Check returns why a request for a controller must fail, as far as that is known
// before connecting.
func (r Request) Check(means Means) error {
	if err := CheckController(r.Controller); err != nil && (r.Controller != coupled.Default || r.Group == "") {
		return err
	}
	if runtime.GOOS != "linux" {
		return r.lacks("needs Linux;")
	}
	if _, err := r.build(ccc.Signals{}); err != nil {
		return err
	}
	if err := r.checkTerms(); err != nil {
		return err
	}
	if r.Datapath == RequireEBPF && means.Lender == nil {
		if err := ccc.CheckEBPF(); err != nil {
			return required(err)
		}
	}
	_, _, err := r.receiver(true)
	return err
}

// FitsSCTP returns why an association cannot stand in for the request, or nil.
// Its scheduler couples a group, but it runs no controller of ours.
func (r Request) FitsSCTP() error {
	switch {
	case r.Controller != "" && (r.Controller != coupled.Default || r.Group == ""):
		return r.NeedsTCP()
	case r.Datapath == RequireEBPF:
		return required(errors.New("it works only on TCP; allow TCP"))
	default:
		return nil
	}
}

// NeedsTCP is the error for another transport.
func (r Request) NeedsTCP() error { return r.lacks("works only on TCP; allow TCP, or") }

func (r Request) lacks(what string) error {
	switch {
	case !r.Terms.Deadline.IsZero():
		return fmt.Errorf("a deadline %s do without it", what)
	case r.Controller == coupled.Default:
		return fmt.Errorf("a group %s do without it", what)
	default:
		return fmt.Errorf("the %s controller %s use another profile", r.Controller, what)
	}
}

var errNotWanted = errors.New("the socket datapaths were asked for")

// ownEBPF returns why this process is not to use eBPF for the request, or nil.
func (r Request) ownEBPF() error {
	if r.Datapath == Socket {
		return errNotWanted
	}
	return ccc.CheckEBPF()
}

func required(cause error) error {
	return fmt.Errorf("the ebpf datapath is required, but %w; or use the datapath auto", cause)
}
