package session

import (
	"context"
	"errors"
	"net"

	"github.com/neat-go/neat/internal/advice"
	"github.com/neat-go/neat/internal/session/wire"
)

// A Client is a program's end of a session.
type Client struct {
	link    *link
	flows   FlowHolder
	alive   context.Context // ends with the session
	members memberQueue
	paths   pathsClient
}

// NewClient starts a session, in which the daemon can list and change flows. It calls onLoss when it has ended.
func NewClient(conn *net.UnixConn, flows FlowHolder, onLoss func()) *Client {
	alive, end := context.WithCancel(context.Background())
	c := &Client{link: newLink(conn, clientRole, new(budget)), flows: flows, alive: alive}
	_ = c.link.write([]byte(Preface)) // a failure ends the link at its first read
	go func() {
		_ = c.link.receive(c.handle) // whatever the cause, calls get ErrLost
		end()
		c.loseMembers(ErrLost)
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
func (c *Client) Silent() bool { return c.link.timeLeft() <= 0 }

// Advise asks the daemon.
func (c *Client) Advise(ctx context.Context, q advice.Question) ([]advice.Answer, error) {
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
func (c *Client) Observe(o advice.Observation) {
	_ = c.link.send(&wire.Frame{Body: &wire.Frame_Observation{Observation: encodeObservation(o)}})
}

// Opened tells the daemon of a flow.
func (c *Client) Opened(id FlowID, flow Flow) {
	_ = c.link.send(&wire.Frame{Body: &wire.Frame_Opened{Opened: encodeFlow(id, flow)}})
}

// Closed tells the daemon of a flow's last state.
func (c *Client) Closed(id FlowID, flow Flow) {
	_ = c.link.send(&wire.Frame{Body: &wire.Frame_Closed{Closed: encodeFlow(id, flow)}})
}

// DialFailed tells the daemon of a [FailedDial].
func (c *Client) DialFailed(dial Flow) {
	_ = c.link.send(&wire.Frame{Body: &wire.Frame_Failed{Failed: encodeFlow(0, dial)}})
}

// handle answers on other goroutines. A change asks the daemon for advice, and that
// reply cannot be read until handle has returned.
func (c *Client) handle(frame *wire.Frame) {
	switch body := frame.GetBody().(type) {
	case *wire.Frame_Describe:
		go func() { c.link.respond(frame.GetRequest(), c.describe(body.Describe), nil) }()
	case *wire.Frame_Change:
		go func() {
			err := c.flows.Change(c.alive, FlowID(body.Change.GetFlow()), decodeChange(body.Change))
			c.link.respond(frame.GetRequest(), &wire.Frame{}, err)
		}()
	case *wire.Frame_Windows:
		c.applyWindows(body.Windows)
	default:
		c.link.respond(frame.GetRequest(), nil, errUnknownRequest)
	}
}

func (c *Client) describe(request *wire.Describe) *wire.Frame {
	var ids []FlowID
	for _, id := range request.GetFlows() {
		ids = append(ids, FlowID(id))
	}
	flows := &wire.Flows{}
	for id, flow := range c.flows.Describe(c.alive, ids) {
		flows.Flows = append(flows.Flows, encodeFlow(id, flow))
	}
	return &wire.Frame{Body: &wire.Frame_Flows{Flows: flows}}
}
