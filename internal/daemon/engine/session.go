package engine

import (
	"context"
	"net"

	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/util/peer"
)

// ServeSession serves a program that uses the SDK, until it leaves or ctx ends.
// The [session.Preface] has been read from conn, which it closes.
func (e *Engine) ServeSession(ctx context.Context, conn *net.UnixConn, caller peer.Identity) error {
	quota, release, err := e.users.take(caller, sessions)
	if err != nil {
		_ = conn.Close()
		return err
	}
	defer release()
	g := &guest{adviser: adviser{e, caller}, server: session.NewServer(conn, quota), listed: make(map[session.FlowID]flows.ID)}
	err = g.server.Serve(ctx, g)
	for _, id := range g.listed {
		e.config.Flows.Remove(id, nil)
	}
	return err
}

// A guest is a program that holds its own sockets.
type guest struct {
	adviser
	server *session.Server
	listed map[session.FlowID]flows.ID
}

// Opened lists the flow, unless its user is at the limit. It goes on either way.
func (g *guest) Opened(local session.FlowID, flow session.Flow) {
	registry := g.engine.config.Flows
	if _, repeated := g.listed[local]; repeated {
		return
	}
	if release, err := registry.Reserve(g.caller); err == nil {
		defer release()
		g.listed[local] = registry.Add(flows.Snapshot{Owner: g.caller, Origin: flows.SDK, Flow: flow}, g.server, local)
	}
}

func (g *guest) Closed(local session.FlowID, flow session.Flow) {
	if id, ok := g.listed[local]; ok {
		delete(g.listed, local)
		g.engine.config.Flows.Remove(id, &flow)
	}
}

func (g *guest) DialFailed(dial session.Flow) {
	g.engine.config.Flows.Failed(flows.Snapshot{Owner: g.caller, Origin: flows.SDK, Flow: dial})
}
