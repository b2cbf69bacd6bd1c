package scenario

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"slices"
	"time"
)

// A site is a row of Table 2 in Hurtig et al., "Low-Latency Scheduling in MPTCP".
type site struct {
	name               string
	objects, kilobytes int
}

var sites = []site{{"Google", 6, 906}, {"Wikipedia", 19, 132}, {"Instagram", 30, 1671}, {"Amazon", 59, 1234}, {"The Guardian", 228, 3166}}

// objectsAtOnce is how many objects are requested together. It replaces a real page's
// graph of dependencies.
const objectsAtOnce = 6

// waves returns the sizes of the objects, grouped as they are asked for: the
// document, and then the rest. The table has only totals, so they are log-normal.
func (s site) waves(seed uint64) [][]uint32 {
	random := rand.New(rand.NewPCG(seed, uint64(s.objects)))
	weights, total := make([]float64, s.objects), 0.0
	for i := range weights {
		weights[i] = math.Exp(random.NormFloat64())
		total += weights[i]
	}
	sizes := make([]uint32, s.objects)
	for i, weight := range weights {
		sizes[i] = uint32(math.Ceil(weight / total * float64(s.kilobytes) * 1000))
	}
	return slices.AppendSeq([][]uint32{sizes[:1]}, slices.Chunk(sizes[1:], objectsAtOnce))
}

// browse is the peer. It loads each page on a new flow, and times each object
// from its request to its last byte.
func (t mptcpTrial) browse(listener net.Listener) (map[string][]time.Duration, error) {
	times := make(map[string][]time.Duration)
	for _, s := range slices.Repeat(sites, t.Repeats) {
		conn, err := acceptBlocking(listener)
		if err != nil {
			return nil, err
		}
		took, err := loadPage(conn, s.waves(t.Seed))
		if err = errors.Join(err, conn.Close()); err != nil {
			return nil, fmt.Errorf("load %s: %w", s.name, err)
		}
		times[s.name] = append(times[s.name], took...)
	}
	return times, nil
}

func loadPage(conn net.Conn, waves [][]uint32) (times []time.Duration, _ error) {
	if _, err := io.ReadFull(conn, make([]byte, 2)); err != nil { // the second says that the other end is ready
		return nil, err
	}
	for _, wave := range waves {
		asked := time.Now()
		if err := binary.Write(conn, binary.BigEndian, wave); err != nil {
			return nil, err
		}
		for _, size := range wave {
			if _, err := io.CopyN(io.Discard, conn, int64(size)); err != nil {
				return nil, err
			}
			times = append(times, time.Since(asked))
		}
	}
	return times, nil
}

// servePages answers each request with one write.
func (t mptcpTrial) servePages(ctx context.Context) error {
	for range t.Repeats * len(sites) {
		flow, err := t.open(ctx)
		if err != nil {
			return err
		}
		for size := uint32(1); err == nil; {
			if _, err = flow.Write(make([]byte, size)); err == nil {
				err = binary.Read(flow, binary.BigEndian, &size)
			}
		}
		if _ = flow.Close(); !errors.Is(err, io.EOF) {
			return err
		}
	}
	return nil
}
