package mapping

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/neat-go/neat/transports"
)

// Whatever its neighbours ask for, a reliable message arrives, and an ordered one passes no ordered one.
func TestEachMessageGetsItsOwnDelivery(t *testing.T) {
	const count = 400
	body := noise(100 << 10)
	message := func(i int) []byte {
		size := i * 7 % 3000
		if i%101 == 100 { // beyond the first window
			size = len(body)
		}
		return append([]byte{byte(i >> 8), byte(i)}, body[:size]...)
	}
	for seed, flow := range []transports.Delivery{{Messages: true}, {Unordered: true}, {Lifetime: rtt}, {Lifetime: rtt, Unordered: true}} {
		t.Run(fmt.Sprintf("%+v", flow), func(t *testing.T) {
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			asked := slices.Repeat([]transports.Delivery{flow}, count)
			for i := 20; i < count; i++ {
				asked[i] = transports.Delivery{Unordered: random.IntN(2) == 0, Lifetime: time.Duration(random.IntN(2)) * rtt}
			}
			simulate(t, lossyPath(), func(t *testing.T, l *link) {
				near := l.client.Open(transports.FlowSettings{Delivery: flow})
				go func() {
					for i, d := range asked {
						_, _ = near.WriteAs(message(i), d.Unordered, d.Lifetime)
						time.Sleep(5 * time.Millisecond)
					}
					_ = near.Close()
				}()
				far := <-l.accepted
				var all, ordered []int
				for {
					got, err := far.ReadMessage()
					if errors.Is(err, io.EOF) {
						break
					}
					check(t, err)
					i := int(wire.Uint16(got))
					if !bytes.Equal(got, message(i)) || slices.Contains(all, i) {
						t.Fatalf("message %d is damaged or repeated", i)
					}
					if all = append(all, i); !asked[i].Unordered {
						ordered = append(ordered, i)
					}
				}
				for i, d := range asked {
					if !d.Partial() && !slices.Contains(all, i) {
						t.Errorf("the reliable message %d was lost", i)
					}
				}
				if !slices.IsSorted(ordered) || slices.IsSorted(all) || len(all) == count {
					t.Errorf("%d of %d arrived; in order: all %v, the ordered ones %v", len(all), count, slices.IsSorted(all), slices.IsSorted(ordered))
				}
				check(t, far.Close())
				l.wantEmpty(t)
			})
		})
	}
}

func TestAMessageExpiresWhileItWaitsForRoom(t *testing.T) {
	simulate(t, wan(), func(t *testing.T, l *link) {
		near, far := l.open(messages)
		write(t, near, noise(1<<20))
		began := time.Now()
		_, err := near.WriteAs(noise(5), false, time.Second)
		if check(t, err); time.Since(began) != time.Second {
			t.Errorf("the write took %v", time.Since(began))
		}
		check(t, near.CloseWrite())
		_, err = far.ReadMessage()
		check(t, err)
		_, err = far.ReadMessage()
		wantIs(t, err, io.EOF)
	})
}
