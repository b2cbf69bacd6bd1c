// Package control runs the congestion control that policy chose for a flow. It picks the best
// datapaths that this process can have, by itself or from the daemon, joins the flow to its
// group, and reports what it had to do without.
package control

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"strings"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/coupled"
	"github.com/neat-go/neat/ccc/deadline"
	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/internal/control/algorithm"
	"github.com/neat-go/neat/internal/group"
	"github.com/neat-go/neat/internal/terms"
	"github.com/neat-go/neat/internal/terms/keys"
	"github.com/neat-go/neat/policy"
)

// A Datapath says which datapaths a flow may use.
type Datapath int

// The choices.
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

// A Request is the control that a flow should have. The zero value leaves the flow to the kernel.
type Request struct {
	Controller algorithm.Algorithm
	Datapath   Datapath
	Group      terms.Group
	Terms      terms.Terms
	// Unmet has an error for each preference that the request leaves out.
	Unmet []error
}

// ErrPriorityUnused is among [Request.Unmet] for a flow that has a priority and no group.
var ErrPriorityUnused = errors.New("priority: it counts only within a group, and the flow is in none")

var errNoSize = errors.New("a deadline needs the size of the transfer; give that too (" + keys.Size + ", or " + keys.GroupSize + " for a group)")

// NewRequest chooses the controller from a candidate's properties, and the terms in them.
func NewRequest(properties policy.Properties, asked terms.Request) (r Request, err error) {
	if r.Datapath, err = ParseDatapath(terms.Text(properties, keys.Datapath)); err != nil {
		return r, err
	}
	r.Controller.Name = strings.ToLower(terms.Text(properties, keys.Controller))
	r.Group, r.Terms.Size, r.Terms.GroupSize = asked.Group, asked.Size, asked.GroupSize
	if err := r.addDeadline(properties, asked); err != nil && asked.DeadlineOptional {
		r.Unmet = append(r.Unmet, fmt.Errorf("deadline: %w", err))
	} else if err != nil {
		return r, err
	}
	if r.Controller.Name == algorithm.None {
		r.Controller.Name = ""
	}
	if r.Group.Name != "" {
		r.Controller.Name, r.Terms.Priority = cmp.Or(r.Controller.Name, coupled.Default), terms.Priority(asked.Priority.Weight())
	} else if asked.Priority != 0 {
		r.Unmet = append(r.Unmet, ErrPriorityUnused)
	}
	if r.IsZero() {
		return Request{Unmet: r.Unmet}, nil
	}
	if r.Datapath == RequireEBPF && !terms.IsRequired(properties, keys.Datapath) {
		r.Datapath = PreferEBPF
	}
	err = r.addParameters(properties)
	return r, err
}

// addDeadline gives a flow that has a deadline a controller that can keep it.
func (r *Request) addDeadline(properties policy.Properties, asked terms.Request) error {
	if asked.Deadline.IsZero() {
		return nil
	}
	controller := r.Controller
	// A deadline implies a scavenger, also under a policy that does not say so.
	if controller.Name == lbe.Default || controller.Name == "" && terms.ProfileOf(properties) == terms.Default {
		controller.Name = deadline.Default
	}
	switch {
	case controller.Name == "":
		profile, _ := properties.Get(keys.Profile)
		return fmt.Errorf("a deadline is for background transfers, but the profile is %s; leave out one of the two", profile.Value)
	case !controller.KeepsDeadlines():
		return fmt.Errorf("the controller %.40q cannot keep a deadline; leave it out, or use one of %s", controller.Name, strings.Join(deadline.Names(), ", "))
	case !asked.HasSize:
		return errNoSize
	}
	r.Controller, r.Terms.Deadline = controller, asked.Deadline
	return nil
}

func (r *Request) addParameters(properties policy.Properties) error {
	for property := range properties.All() {
		name, ok := strings.CutPrefix(string(property.Key), keys.ParameterPrefix)
		if !ok || property.Value.IsAny() {
			continue
		}
		if r.Controller.Name == coupled.Default {
			r.Unmet = append(r.Unmet, fmt.Errorf("%s: %s has no parameters", property.Key, coupled.Default))
			continue
		}
		if r.Controller.Params == nil {
			r.Controller.Params = make(lbe.Params)
		}
		if r.Controller.Params[name], ok = property.Value.Number(); !ok {
			return fmt.Errorf("%.60q is %.60s, but must be one number", property.Key, property.Value)
		}
	}
	return nil
}

// IsZero reports whether the request asks for no controller.
func (r Request) IsZero() bool { return r.Controller.Name == "" }

// SameControl reports whether the two differ in no more than [Control.SetTerms] can change.
func (r Request) SameControl(other Request) bool {
	return r.Controller.Name == other.Controller.Name && maps.Equal(r.Controller.Params, other.Controller.Params) &&
		r.Datapath == other.Datapath && r.Group.Name == other.Group.Name && r.Group.AcrossHosts == other.Group.AcrossHosts
}

// Ungrouped returns the request without its group.
func (r Request) Ungrouped() Request {
	if r.Controller.Name == coupled.Default {
		return Request{}
	}
	r.Group, r.Terms.Priority = terms.Group{}, 0
	return r
}

// membership returns the part of a membership that does not depend on the connection.
func (r Request) membership() group.Membership {
	return group.Membership{Algorithm: r.Controller, Group: r.Group.Name, Terms: r.Terms}
}
