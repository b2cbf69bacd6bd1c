package soak

import (
	"bytes"
	"io"
	"time"

	"github.com/neat-go/neat/api"
)

const (
	datagrams, datagramSize = 8, 1000
	// UDP has no end of stream, so the server stops echoing after this much silence.
	echoSilence = time.Second
	resendAfter = 200 * time.Millisecond
)

// requestEchoes sends each datagram until its echo has come, and closes s.
func requestEchoes(s stream, seed uint64) result {
	sent := make([]byte, datagrams*datagramSize)
	_, _ = io.ReadFull(content(seed, int64(len(sent))), sent) // it cannot fail
	echoes, failed := make(chan []byte), make(chan error, 1)
	go func() {
		defer close(echoes)
		for {
			buffer := make([]byte, 2*datagramSize)
			n, err := s.Read(buffer)
			if err != nil {
				failed <- err
				return
			}
			echoes <- buffer[:n]
		}
	}()
	defer func() {
		_ = s.Abort()
		for range echoes { //nolint:revive // wait for the reader to end
		}
	}()
	for at, resend := 0, time.NewTimer(0); at < len(sent); {
		select {
		case <-resend.C:
			if _, err := s.Write(sent[at:][:datagramSize]); err != nil {
				return result{Outcome: broken, Cause: err.Error()}
			}
			resend.Reset(resendAfter)
		case echo, open := <-echoes:
			switch place := bytes.Index(sent, echo); {
			case !open:
				return result{Outcome: broken, Cause: (<-failed).Error()}
			case len(echo) != datagramSize || place%datagramSize != 0:
				return result{Outcome: corrupt, Cause: "an echo is none of the datagrams that were sent"}
			case place == at:
				at += datagramSize
				resend.Reset(0)
			}
		}
	}
	return result{Outcome: completed, Bytes: int64(len(sent))}
}

func echo(flow *api.Flow) {
	defer flow.Close()
	for flow.SetDeadline(time.Now().Add(echoSilence)) == nil {
		if message, err := flow.ReadMessage(); err != nil || flow.WriteMessage(message) != nil {
			return
		}
	}
}
