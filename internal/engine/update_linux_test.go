package engine

import (
	"net"
	"testing"

	"github.com/neat-go/neat/internal/control"
	"github.com/neat-go/neat/internal/util/paths"
	"github.com/neat-go/neat/transports"
)

// A spyHost calls onResources each time that a flow asks for its resources.
type spyHost struct {
	Host
	onResources func()
}

func (h spyHost) Resources() control.Resources {
	h.onResources()
	return h.Host.Resources()
}

func TestAFlowStaysCountedInItsGroupDuringAnUpdate(t *testing.T) {
	t.Setenv(paths.SocketVariable, paths.NoSocket)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	flow, err := Default.Dial(t.Context(), listener.Addr().String(), WithPolicyDir(t.TempDir()), WithTransports(transports.TCP), WithGroup("first"))
	if err != nil {
		t.Fatal(err)
	}
	defer flow.Close()
	first, host := flow.counted, flow.host
	expect := func(want int) {
		if got := first.Total().All; got != want {
			t.Errorf("the first group counts %d flows, want %d", got, want)
		}
	}

	flow.host = spyHost{host, func() { expect(1) }}
	if err := flow.Update(WithPriority(3)); err != nil {
		t.Fatal(err)
	}
	expect(1)

	flow.host = host
	if err := flow.Update(WithGroup("second")); err != nil {
		t.Fatal(err)
	}
	expect(0)
}
