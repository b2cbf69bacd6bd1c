package scenario

import (
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
)

const (
	packetSize = 1500
	// segmentSize is what fits in a packet with MPTCP's options.
	segmentSize  = 1420
	largestBurst = 200 * segmentSize
	// The pause after a burst is shorter than any RTO, so no window starts anew.
	burstPeriod = 200 * time.Millisecond
	// burstWarmUps of the largest bursts come first, to open the windows. The first
	// burstLeadIns of each size do not count.
	burstWarmUps, burstLeadIns = 5, 2

	// A stream is 5.7 Mbit/s.
	streamBurst, streamPeriod = 10 * segmentSize, 20 * time.Millisecond
	// greedyWrite is how many stream bursts a bulk transfer writes at once.
	greedyWrite = 9

	joinTimeout = 5 * time.Second
)

var burstSegments = []int{10, 30, 50, 100, 200}

// A burstHeader begins a burst. Both hosts have the same clock.
type burstHeader struct {
	SentUnixNano int64
	Rest         uint32 // bytes
}

// send is the NEAT end. It returns the checksum of what it wrote.
func (t mptcpTrial) send(ctx context.Context) (checksum uint32, err error) {
	if t.Case == pagesCase {
		return 0, t.servePages(ctx)
	}
	flow, err := t.open(ctx)
	if err != nil {
		return 0, err
	}
	defer flow.Close()
	data := make([]byte, largestBurst)
	_, _ = rand.NewChaCha8([32]byte{byte(t.Seed)}).Read(data)
	write := func(size, bursts int) error {
		for part := range slices.Chunk(data[:size*bursts], size) {
			header := burstHeader{SentUnixNano: time.Now().UnixNano()}
			header.Rest = uint32(size - binary.Size(header))
			_, _ = binary.Encode(part, binary.BigEndian, header) // there is room
		}
		_, err := flow.Write(data[:size*bursts])
		checksum = crc32.Update(checksum, crc32.IEEETable, data[:size*bursts])
		return err
	}
	if t.Case == burstsCase {
		err = t.sendBursts(write)
	} else {
		end := time.Now().Add(t.Lead + t.Outage + t.Window)
		_ = flow.SetWriteDeadline(end.Add(drainTimeout))
		err = t.sendUntil(end, write)
	}
	if err == nil {
		err = flow.CloseWrite()
	}
	if err == nil {
		_ = flow.SetReadDeadline(time.Now().Add(drainTimeout))
		_, _ = io.Copy(io.Discard, flow) // the flow stays steered until the peer has all
	}
	if t.changes() {
		return checksum, nil // the checksum will not match if anything was lost
	}
	return checksum, err
}

func (t mptcpTrial) sendBursts(write func(size, bursts int) error) error {
	plan := slices.Repeat([]int{largestBurst}, burstWarmUps)
	for _, segments := range burstSegments {
		plan = append(plan, slices.Repeat([]int{segments * segmentSize}, burstLeadIns+t.Repeats)...)
	}
	for _, size := range plan {
		time.Sleep(time.Until(time.Now().Add(-t.Phase).Truncate(burstPeriod).Add(burstPeriod + t.Phase)))
		if err := write(size, 1); err != nil {
			return err
		}
	}
	return nil
}

func (t mptcpTrial) sendUntil(end time.Time, write func(size, bursts int) error) error {
	for next := time.Now(); time.Now().Before(end); next = next.Add(streamPeriod) {
		bursts := greedyWrite
		if !t.Greedy {
			bursts = 1
			time.Sleep(time.Until(next))
		}
		if err := write(streamBurst, bursts); err != nil {
			return err
		}
	}
	return nil
}

// open dials, and sends one byte because Linux adds no subflow before the first data.
// It then waits until the flow has both paths.
func (t mptcpTrial) open(ctx context.Context) (*api.Flow, error) {
	options := []api.Option{api.WithTransports(api.MPTCP), api.WithScheduler(t.Scheduler)}
	if t.Scheduler == bestPathTCP {
		options = []api.Option{api.WithTransports(api.TCP), api.WithInterface(fmt.Sprint("path", t.best()))}
	}
	flow, err := api.Dial(ctx, net.JoinHostPort(netem.ServerIPv4.String(), mptcpPort), options...)
	if err != nil {
		return nil, err
	}
	if _, err := flow.Write([]byte{0}); err != nil || t.Scheduler == bestPathTCP {
		return flow, err
	}
	if report := flow.Report(); report.Scheduler != t.Scheduler || report.Interface != "path0" {
		return nil, fmt.Errorf("the flow began on %s with the scheduler %q: %q", report.Interface, report.Scheduler, report.Unmet)
	}
	for began := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		if subflows := flow.Subflows(); len(subflows) == 2 && subflows[0].RTT > 0 && subflows[1].RTT > 0 {
			// The kernel lists a subflow before the peer has confirmed it.
			time.Sleep(2 * max(t.Links[0].RTT, t.Links[1].RTT))
			return flow, nil
		} else if time.Since(began) > joinTimeout {
			return nil, fmt.Errorf("the flow has %d subflows, not 2", len(subflows))
		}
	}
}
