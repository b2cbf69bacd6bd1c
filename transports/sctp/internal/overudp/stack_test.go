package overudp

import (
	"flag"
	"testing"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/internal/testtool/seeded"
	"github.com/neat-go/neat/transports/sctp/internal/assoc/assoctest"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // most of them only wait for timers
	seeded.Properties()
	goleak.VerifyTestMain(m)
}

func TestConformance(t *testing.T) { assoctest.Run(t, assoctest.Options{Stack: Stack{}}) }
