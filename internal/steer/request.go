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
	"github.com/neat-go/neat/ccc/lbe"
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
}

// Controllers returns every name that a controller can be asked for by, [None] last.
func Controllers() []string { return append(lbe.Names(), None) }

// CheckController returns an error for a name that is neither a controller's nor [None].
func CheckController(name string) error {
	if name == "" || name == None {
		return nil
	}
	if _, err := lbe.New(name, nil, ccc.Signals{}); err != nil {
		return fmt.Errorf("%w, or %s", err, None)
	}
	return nil
}

// NewRequest reads a candidate's controller, datapath and properties.
func NewRequest(controller, datapath string, properties policy.Properties) (r Request, err error) {
	if r.Datapath, err = ParseDatapath(datapath); err != nil {
		return r, err
	}
	if controller = strings.ToLower(controller); controller == "" || controller == None {
		return Request{}, nil
	}
	r.Controller = controller
	if property, _ := properties.Get("datapath"); r.Datapath == RequireEBPF && property.Precedence != policy.Immutable {
		r.Datapath = PreferEBPF
	}
	for property := range properties.All() {
		name, ok := strings.CutPrefix(string(property.Key), ParameterPrefix)
		if !ok || property.Value.IsAny() {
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

// Equal reports whether the two ask for the same.
func (r Request) Equal(other Request) bool {
	return r.Controller == other.Controller && r.Datapath == other.Datapath && maps.Equal(r.Params, other.Params)
}

// Check returns why a request for a controller must fail, as far as that is known
// before connecting.
func (r Request) Check(means Means) error {
	if err := CheckController(r.Controller); err != nil {
		return err
	}
	if runtime.GOOS != "linux" {
		return fmt.Errorf("the %s controller needs Linux; use another profile", r.Controller)
	}
	if _, err := lbe.New(r.Controller, r.Params, ccc.Signals{}); err != nil {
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

func (r Request) sender(ebpf, timestamps bool) (lbe.Choice, error) {
	signals, _ := ccc.Plan{EBPF: ebpf}.Signals(timestamps)
	return lbe.New(r.Controller, r.Params, signals)
}

// receiver asks for the probe only if the algorithm would miss it.
func (r Request) receiver(timestamps bool) (_ lbe.Choice, probe bool, _ error) {
	_, signals := ccc.Plan{}.Signals(timestamps)
	plain, err := lbe.New(r.Controller, r.Params, signals)
	if err == nil && len(plain.Substitutes) == 0 {
		return plain, false, nil
	}
	if !timestamps || r.ownEBPF() != nil {
		if err != nil && !timestamps {
			err = fmt.Errorf("the connection has no TCP timestamps, and %w", err)
		}
		return plain, false, err
	}
	_, signals = ccc.Plan{Probe: true}.Signals(timestamps)
	probed, err := lbe.New(r.Controller, r.Params, signals)
	return probed, true, err
}
