package soak

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/policy"
)

func serverAt(port int) string { return fmt.Sprint(netem.ServerIPv4, ":", port) }

func explain(ctx context.Context, options ...api.Option) error {
	_, err := api.Explain(ctx, serverAt(plainPort), options...)
	return err
}

func dialOnce(ctx context.Context, options ...api.Option) error {
	flow, err := api.Dial(ctx, serverAt(plainPort), options...)
	if err == nil {
		_ = flow.Abort()
	}
	return err
}

// hostOfLength returns a name whose labels are all legal.
func hostOfLength(n int) string { return strings.Repeat("xxxxxxxxx.", n/10+1)[:n-1] + "x" }

func (c *coordinator) sdkProbes() []probe {
	return []probe{
		exactly("a host's name", 253, "253", func(ctx context.Context, n int) error {
			_, err := api.Explain(ctx, hostOfLength(n)+":80")
			if lookUp, ok := errors.AsType[*net.DNSError](err); ok && len(lookUp.Name) >= n { // the name was accepted, and does not exist
				return nil
			}
			return err
		}),
		exactly("the properties of an intent", 4096, "4096", func(ctx context.Context, n int) error {
			var options []api.Option
			for _, key := range numbered(n, "key%d") {
				options = append(options, api.WithProperty(policy.Property{Key: policy.Key(key), Value: policy.Number(1)}))
			}
			return explain(ctx, options...)
		}),
		exactly("a group's name", 256, "256", func(ctx context.Context, n int) error { return dialOnce(ctx, api.WithGroup(letters(n))) }),
		exactly("retransmissions of a message", 1000, "1000", func(ctx context.Context, n int) error {
			return explain(ctx, api.WithMaxRetransmissions(n))
		}),
		exactly("a message's lifetime", 24*60*60, "24h", func(ctx context.Context, n int) error {
			return explain(ctx, api.WithMessageLifetime(time.Duration(n)*time.Second))
		}),
		exactly("local addresses", 32, "32", func(ctx context.Context, n int) error {
			var addresses []netip.Addr
			for _, text := range numbered(n, "127.0.1.%d") {
				addresses = append(addresses, netip.MustParseAddr(text))
			}
			if err := dialOnce(ctx, api.WithTransports(api.SCTP), api.WithLocalAddresses(addresses...)); err != nil && strings.Contains(err.Error(), "IP addresses") {
				return err
			}
			return nil // any other error is expected: the addresses lead nowhere, and the kernel may have no SCTP
		}),
		exactly("a UDP datagram", 65_507, "65507", func(ctx context.Context, n int) error {
			return writeMessage(ctx, n, api.WithTransports(api.UDP))
		}),
		exactly("an SCTP message", 16<<20, "16777216", func(ctx context.Context, n int) error {
			return writeMessage(ctx, n, api.WithTransports(api.SCTPOverUDP), api.WithMessages())
		}),
	}
}

// writeMessage sends a message over loopback. It does not wait for a long message to
// be read, since a message that has begun to be sent has been accepted.
func writeMessage(ctx context.Context, size int, options ...api.Option) error {
	listener, err := api.Listen(ctx, "127.0.0.1:0", options...)
	if err != nil {
		return err
	}
	defer listener.Close()
	flow, err := api.Dial(ctx, listener.Addr().String(), options...)
	if err != nil {
		return err
	}
	defer flow.Abort() //nolint:errcheck // Nothing is meant to arrive.
	message := make([]byte, size)
	_ = flow.SetWriteDeadline(time.Now().Add(100 * time.Millisecond)) // it is open
	if err := flow.WriteMessage(message); !errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	return nil
}

const emptyRule = `{"match": {"port": {"value": 1}}, "properties": {"a": {"value": 1}}}`

func padded(text string, size int) string { return text + strings.Repeat(" ", size-len(text)) }

// folderProbes have a process read a policy folder.
func (c *coordinator) folderProbes() []probe {
	inFolder := func(limit string, most int, says string, file func(i, n int) (name, text string, more bool)) probe {
		return probe{limit, most, most + 1, says, func(n int) (func(context.Context) error, error) {
			dir, err := os.MkdirTemp(c.folder, "")
			for i, more := 0, true; more && err == nil; i++ {
				var name, text string
				name, text, more = file(i, n)
				name = filepath.Join(dir, name)
				err = errors.Join(os.MkdirAll(filepath.Dir(name), 0o700), os.WriteFile(name, []byte(text), 0o600))
			}
			return func(ctx context.Context) error { return explain(ctx, api.WithPolicyDir(dir)) }, err
		}}
	}
	probes := []probe{
		inFolder("the nesting of CIB folders", 8, "8 deep", func(_, n int) (string, string, bool) {
			return strings.Repeat("sub/", n) + "a.cib", `{"root": true}`, false
		}),
		inFolder("a file in a policy folder", 1<<20, "1 MiB", func(_, n int) (string, string, bool) {
			return "a.policy", padded(emptyRule, n), false
		}),
	}
	if c.Brief {
		return probes
	}
	mebibyte := padded(emptyRule, 1<<20)
	return append(probes,
		inFolder("the files of a policy folder", 10_000, "10000", func(i, n int) (string, string, bool) {
			return fmt.Sprint(i, ".policy"), emptyRule, i+1 < n
		}),
		inFolder("the size of a policy folder", 64, "64 MiB", func(i, n int) (string, string, bool) {
			return fmt.Sprint(i, ".policy"), mebibyte, i+1 < n
		}))
}
