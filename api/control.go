package api

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"

	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/steer"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/selection"
)

func controlRequest(c *selection.Candidate) (steer.Request, error) {
	return steer.NewRequest(c.Controller, c.Datapath, c.Properties)
}

// meansOf returns what the flows of a host, which may be nil, can draw on.
func meansOf(host session.Host) (means steer.Means) {
	if _, remote := host.(daemon); remote {
		if client := daemonFinder.Current(); client != nil && !client.Silent() {
			means.Lender, means.Daemon, means.Lost = client, client, daemonFinder.RejoinLater
		}
	}
	if engine, ok := host.(interface{ Means() steer.Means }); ok {
		return engine.Means()
	}
	return means
}

// vetControl returns the check that drops a candidate that could not carry its
// controller. A background transfer must never run as an ordinary one unnoticed.
func vetControl(host session.Host) func(*selection.Candidate) error {
	return func(c *selection.Candidate) error {
		request, err := controlRequest(c)
		if err != nil {
			return err
		}
		if isSCTP(c.Transport) {
			return request.FitsSCTP()
		}
		if err := checkScheduler(c, host); err != nil {
			return err
		}
		if request.GroupOptional {
			request = request.Ungrouped()
		}
		return checkControl(request, c.Transport, host)
	}
}

func checkControl(request steer.Request, transport Transport, host session.Host) error {
	if request.Controller == "" {
		return nil
	}
	if err := request.Check(meansOf(host)); err != nil || transport == TCP {
		return err
	}
	return request.NeedsTCP()
}

// attach starts the controller that policy chose, and returns nil if none was.
// It lists what it had to leave out.
func attach(ctx context.Context, connection *selection.Connection, host session.Host) (_ *steer.Control, unmet []string, _ error) {
	request, err := controlRequest(connection.Candidate)
	if err != nil {
		return nil, nil, err
	}
	if unmet = request.Unmet; isSCTP(connection.Conn.Transport) {
		return nil, unmet, request.FitsSCTP()
	}
	if request.GroupOptional {
		if err = checkControl(request, connection.Conn.Transport, host); err == nil {
			var control *steer.Control
			if control, err = steer.Start(ctx, connection.Conn.Socket, request, meansOf(host)); err == nil || ctx.Err() != nil || errors.Is(err, session.ErrSocketHeld) {
				return control, unmet, err
			}
		}
		request, unmet = request.Ungrouped(), append(unmet, "group: "+err.Error())
	}
	if request.Controller == "" {
		return nil, unmet, nil
	}
	control, err := steer.Start(ctx, connection.Conn.Socket, request, meansOf(host))
	return control, unmet, err
}

func isParameter(p policy.Property) bool {
	return strings.HasPrefix(string(p.Key), steer.ParameterPrefix)
}

// SetProfile changes the flow's profile while it runs: see [Flow.Update]. It
// replaces what [WithController] and [WithScheduler] chose.
func (f *Flow) SetProfile(profile Profile) error {
	return f.Update(withoutController, WithScheduler(""), WithProfile(profile))
}

var withoutController = Option{func(s *settings) error { s.unset("controller"); return nil }}

// Update adds to the flow's intent while it runs, and applies what policy then
// decides for the same transport and path. Options for TLS, the transports, the
// resolver and the policy folder are refused. A new controller does not
// inherit the parameters of the old. A new priority, size or time of a deadline
// leaves the controller running. Any profile but [Scavenger] takes an earlier
// deadline back. On SCTP only the priority can change. If it fails, the flow
// stays as it was.
func (f *Flow) Update(options ...Option) error {
	f.updating.Lock()
	defer f.updating.Unlock()
	f.mu.Lock()
	connection, closed := f.connection, f.closed
	f.mu.Unlock()
	if closed {
		return f.opError("change", net.ErrClosed)
	}
	s := settings{intent: selection.Intent{Properties: connection.Intent().Properties}}
	if err := s.revise(options); err != nil {
		return err
	}
	if s.intent.TLS != nil || s.intent.Transports != nil || s.intent.Resolver != nil || s.policyDir != "" {
		return f.opError("change", errors.New("TLS, the transport, the resolver and the policy folder are fixed by the dial"))
	}
	// This may wait for the daemon, which Close and Stats must not.
	revised, err := connection.Revise(context.Background(), s.intent.Properties)
	if err != nil {
		return err
	}
	return f.adopt(revised)
}

// revise applies options to the settings of a running flow.
func (s *settings) revise(options []Option) error {
	var asked settings
	if err := asked.apply(options); err != nil {
		return err
	}
	controller, hadDeadline := s.controller(), s.hasDeadline()
	if asked.profile != "" && asked.profile != Scavenger {
		s.unset(steer.KeyDeadline) // it would keep the flow in the background
	}
	if err := s.apply(options); err != nil || s.controller() == controller && (s.hasDeadline() || !hadDeadline) {
		return err
	}
	s.intent.Properties = slices.DeleteFunc(s.intent.Properties, isParameter)
	return s.apply(options)
}

func (s *settings) hasDeadline() bool {
	return slices.ContainsFunc(s.intent.Properties, func(p policy.Property) bool { return p.Key == steer.KeyDeadline })
}

func (s *settings) controller() (name string) {
	for _, p := range s.intent.Properties {
		if p.Key == "controller" {
			name, _ = p.Value.Text()
		}
	}
	return name
}

// adopt runs under f.updating, and takes f.mu only where it cannot have to wait
// for the daemon.
func (f *Flow) adopt(revised *selection.Connection) error {
	old := f.connection
	revised, err := revised.Apply()
	if err == nil {
		err = f.schedule(context.Background(), revised.Candidate)
	}
	if err == nil {
		err = f.switchControl(old, revised)
	}
	if err != nil {
		_ = f.schedule(context.Background(), old.Candidate) // if that fails too, the report says so
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return f.opError("change", net.ErrClosed)
	}
	if err != nil {
		_, _ = old.Apply() // puts the marking back, if the socket still lives
		return f.opError("change", err)
	}
	f.connection = revised
	f.enrol(groupOf(revised.Candidate))
	return nil
}

func (f *Flow) switchControl(old, revised *selection.Connection) error {
	running := f.control.Load()
	var current steer.Request
	if running != nil {
		current = running.Request()
	}
	wanted, err := controlRequest(revised.Candidate)
	if err != nil {
		return err
	}
	if wanted.Amends(current) {
		if running != nil {
			running.Amend(wanted)
		}
		f.mu.Lock()
		defer f.mu.Unlock()
		f.unmet = wanted.Unmet
		return nil
	}
	if running != nil {
		if err := running.Detach(); err != nil {
			return err
		}
	}
	control, unmet, err := attach(context.Background(), revised, f.host)
	if err != nil {
		control, unmet, _ = attach(context.Background(), old, f.host) // if that fails too, the report says none
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.unmet = unmet
	f.install(control)
	return err
}

// Rejoin takes the flow back to its group in the daemon and to the ebpf
// datapath, if it has had to do without them.
func (t trackedFlow) Rejoin() {
	t.updating.Lock()
	defer t.updating.Unlock()
	if running, means := t.control.Load(), meansOf(t.host); running != nil && running.Orphaned() && !t.isClosed() {
		if means.Daemon == nil { // it has gone again
			daemonFinder.RejoinLater()
			return
		}
		control := running.Rejoin(means)
		t.mu.Lock()
		defer t.mu.Unlock()
		t.install(control)
	}
}

func (f *Flow) isClosed() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.closed
}

// install puts a control, which may be nil, in charge. The caller holds mu.
func (f *Flow) install(control *steer.Control) {
	f.control.Store(control)
	switch {
	case control == nil:
	case f.closed:
		control.Stop()
	default:
		control.Hold(f.copies > 0)
		f.heldBack = true
	}
}
