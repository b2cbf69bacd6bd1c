package api

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

func TestAFlowThatStaysWithoutSubflowsFails(t *testing.T) {
	needMPTCP(t)
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		// A subflow gives up in a second or two, and the kernel would wait on for a day.
		check(t, n.Client.SetSysctl("net.ipv4.tcp_retries2", "1"))
		_ = n.Client.SetSysctl("net.mptcp.close_timeout", "86400") // before Linux 6.7 it is a minute
		l := serve(t, n, ":0")
		client := dial(t, at(netem.ServerIPv4, l), WithTransports(MPTCP))
		exchange(t, client, accept(t, l))
		if without, again := client.lookAtSubflows(strandedLooks); without != 0 || !again {
			t.Fatalf("a flow with a subflow gave %d, %v", without, again)
		}
		n.Paths[0].Cut()
		_, err := client.Write([]byte("lost"))
		check(t, err)
		check(t, client.SetReadDeadline(time.Now().Add(2*time.Minute)))
		wait := background(t, func() error {
			if _, err := io.ReadAll(client); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
				return fmt.Errorf("the read ended with %w", cmp.Or(err, io.EOF))
			}
			return nil
		})
		for without, again := 0, true; again; time.Sleep(10 * time.Millisecond) {
			without, again = client.lookAtSubflows(without)
		}
		wait()
		if _, err := client.Write([]byte("late")); err == nil {
			t.Error("a write still works")
		}
	})
}
