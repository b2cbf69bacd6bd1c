package mapping

import (
	"bytes"
	"errors"
	"io"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc/assoctest"
)

func TestMessageSizes(t *testing.T) {
	simulate(t, lossyPath(), func(t *testing.T, l *link) {
		near, far := l.open(messages)
		for _, size := range []int{0, 1, initialCredit - messageCost, initialCredit, MaxMessage, 0} {
			data := noise(size)
			write(t, near, data)
			if got, err := far.ReadMessage(); err != nil || !bytes.Equal(got, data) {
				t.Fatalf("sent %d bytes, got %d, %v", size, len(got), err)
			}
		}
		_, err := near.Write(make([]byte, MaxMessage+1))
		wantIs(t, err, syscall.EMSGSIZE)
	})
}

func TestDelivery(t *testing.T) {
	const count = 750
	body := noise(200 << 10)
	message := func(i int) []byte {
		size := i * 7 % 3000
		if i%250 == 0 { // beyond the first window
			size = len(body)
		}
		return append([]byte{byte(i >> 8), byte(i)}, body[:size]...)
	}
	for name, d := range map[string]transports.Delivery{
		"ordered":             {Messages: true},
		"unordered":           {Unordered: true},
		"once":                {Transmissions: 1},
		"once, unordered":     {Transmissions: 1, Unordered: true},
		"lifetime":            {Lifetime: 2 * rtt},
		"lifetime, unordered": {Lifetime: 2 * rtt, Unordered: true},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, lossyPath(), func(t *testing.T, l *link) {
				near := l.client.Open(transports.FlowSettings{Delivery: d})
				go func() {
					for i := range count {
						_, _ = near.Write(message(i))
						time.Sleep(time.Millisecond)
					}
					_ = near.Close()
				}()
				far := <-l.accepted
				if got := far.Carriage().Delivery; got != Normalize(d) {
					t.Errorf("the listener has %+v", got)
				}
				var order []int
				for {
					got, err := far.ReadMessage()
					if errors.Is(err, io.EOF) {
						break
					}
					check(t, err)
					i := int(wire.Uint16(got))
					if !bytes.Equal(got, message(i)) || slices.Contains(order, i) {
						t.Fatalf("message %d is damaged or repeated", i)
					}
					order = append(order, i)
				}
				if slices.IsSorted(order) == d.Unordered || (len(order) < count) != d.Partial() || len(order) < count/2 {
					t.Errorf("%d of %d arrived, sorted: %v", len(order), count, slices.IsSorted(order))
				}
				check(t, far.Close())
				l.wantEmpty(t)
			})
		})
	}
}

func TestLostMessagesReturnTheirCredit(t *testing.T) {
	simulate(t, &assoctest.Memory{Delay: rtt / 2, Loss: 0.9}, func(t *testing.T, l *link) {
		near, far := l.open(transports.FlowSettings{Delivery: transports.Delivery{Transmissions: 1, Unordered: true}})
		go sink(far)
		check(t, near.SetWriteDeadline(time.Now().Add(10*time.Minute)))
		for range 20 {
			write(t, near, make([]byte, 2*initialCredit))
		}
		if got := received(far); got != 0 {
			t.Errorf("%v bytes of broken messages were delivered", got)
		}
	})
}

func TestTimeoutLeavesNoHalfMessage(t *testing.T) {
	simulate(t, wan(), func(t *testing.T, l *link) {
		near, far := l.open(messages)
		check(t, near.SetWriteDeadline(time.Now().Add(time.Second)))
		write(t, near, noise(1<<20))
		n, err := near.Write(noise(5))
		if wantIs(t, err, os.ErrDeadlineExceeded); n != 0 {
			t.Errorf("%d bytes were taken", n)
		}
		check(t, near.CloseWrite())
		if got, err := far.ReadMessage(); err != nil || !bytes.Equal(got, noise(1<<20)) {
			t.Errorf("got %d bytes, %v", len(got), err)
		}
		_, err = far.ReadMessage()
		wantIs(t, err, io.EOF)
	})
}
