package session

import (
	"context"
	"errors"
	"net"

	"github.com/neat-go/neat/internal/session/wire"
	"github.com/neat-go/neat/selection"
)

// A Client is a program's end of a session.
type Client struct {
	link    *link
	sources *Sources
	alive   context.Context // ends with the session
	seats   seating
	paths   pathsClient
}

// newClient starts a session, and calls onLoss when it has ended.
func newClient(conn *net.UnixConn, flows *Sources, onLoss func()) *Client {
	alive, end := context.WithCancel(context.Background())
	c := &Client{link: newLink(conn, clientRole, new(budget)), sources: flows, alive: alive}
	_ = c.link.write([]byte(Preface)) // a failure ends the link at its first read
	go func() {
		_ = c.link.receive(c.handle) // whatever the cause, calls get ErrLost
		end()
		c.loseSeats(ErrLost)
		onLoss()
	}()
	return c
}

// Close ends the session, and waits for that.
func (c *Client) Close() {
	_ = c.link.conn.Close()
	<-c.link.ended
}

// Lost reports whether the session has ended.
func (c *Client) Lost() bool { return c.link.hasEnded() }

// Silent reports whether calls now fail with [ErrSilent].
func (c *Client) Silent() bool { return c.link.patienceLeft() <= 0 }

// Advise asks the daemon.
func (c *Client) Advise(ctx context.Context, q selection.Question) ([]selection.Advice, error) {
	if len(q.Endpoints) > maxEndpoints {
		return nil, errTooManyEndpoints
	}
	reply, err := c.link.call(ctx, &wire.Frame{Body: &wire.Frame_Question{Question: encodeQuestion(q)}})
	if errors.Is(err, ErrLost) {
		c.Close()
	}
	if err != nil {
		return nil, err
	}
	return decodeAnswer(reply.GetAnswer())
}

// Observe reports to the daemon, if it is still there.
func (c *Client) Observe(o selection.Observation) {
	_ = c.link.send(&wire.Frame{Body: &wire.Frame_Observation{Observation: encodeObservation(o)}})
}

func (c *Client) announce(id FlowID, source Source) {
	_ = c.link.send(&wire.Frame{Body: &wire.Frame_Opened{Opened: encodeFlow(id, source.Describe())}})
}

func (c *Client) retire(id FlowID, source Source) {
	_ = c.link.send(&wire.Frame{Body: &wire.Frame_Closed{Closed: encodeFlow(id, source.Describe())}})
}

// announceAll lists the flows that outlived an earlier daemon.
func (c *Client) announceAll() {
	for id, source := range c.sources.all() {
		if c.announce(id, source); c.sources.Get(id) == nil { // it was closed meanwhile
			c.retire(id, source)
		}
	}
}

// handle answers on other goroutines: a change asks the daemon for advice, and
// the reply comes behind this frame.
func (c *Client) handle(frame *wire.Frame) {
	switch body := frame.GetBody().(type) {
	case *wire.Frame_Describe:
		go func() { c.link.respond(frame.GetRequest(), c.describe(body.Describe.GetFlows()...), nil) }()
	case *wire.Frame_Change:
		go func() {
			err := errors.New("the flow has ended")
			if source := c.sources.Get(FlowID(body.Change.GetFlow())); source != nil {
				err = source.Change(decodeChange(body.Change))
			}
			c.link.respond(frame.GetRequest(), &wire.Frame{}, err)
		}()
	case *wire.Frame_Windows:
		c.applyWindows(body.Windows)
	default:
		c.link.respond(frame.GetRequest(), nil, errUnknownRequest)
	}
}

func (c *Client) describe(ids ...uint64) *wire.Frame {
	flows := &wire.Flows{}
	for _, id := range ids {
		if source := c.sources.Get(FlowID(id)); source != nil {
			flows.Flows = append(flows.Flows, encodeFlow(FlowID(id), source.Describe()))
		}
	}
	return &wire.Frame{Body: &wire.Frame_Flows{Flows: flows}}
}
