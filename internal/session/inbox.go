package session

import (
	"errors"
	"io"
	"net"
	"time"
)

// maxPending descriptors wait for their frames: one read can end a frame that
// has one, and begin another.
const maxPending = 2

// An inbox reads a client's bytes, and keeps the descriptors that come with them.
type inbox struct {
	conn    *net.UnixConn
	pending []*descriptor
	timed   bool // the conn has a read deadline
	control [32]byte
}

func (in *inbox) Read(p []byte) (int, error) {
	// Half a frame must not keep a descriptor here, which may be the session's own.
	if waiting := len(in.pending) > 0; waiting != in.timed {
		var deadline time.Time
		if in.timed = waiting; waiting {
			deadline = time.Now().Add(AnswerTimeout)
		}
		_ = in.conn.SetReadDeadline(deadline) // if the conn is closed, the read reports that
	}
	n, size, _, _, err := in.conn.ReadMsgUnix(p, in.control[:])
	if d, ok := onlyDescriptor(in.control[:max(size, 0)]); ok && len(in.pending) < maxPending {
		in.pending = append(in.pending, d)
	} else if ok {
		d.close()
	}
	if errors.Is(err, io.EOF) { // readers compare with io.EOF, so it must not be wrapped
		err = io.EOF
	}
	return max(n, 0), err
}

func (in *inbox) take() (*descriptor, bool) {
	if len(in.pending) == 0 {
		return nil, false
	}
	d := in.pending[0]
	in.pending = in.pending[1:]
	return d, true
}

// closeUnclaimed closes the descriptors that no frame took. It is called between frames.
func (in *inbox) closeUnclaimed() {
	for _, d := range in.pending {
		d.close()
	}
	in.pending = nil
}
