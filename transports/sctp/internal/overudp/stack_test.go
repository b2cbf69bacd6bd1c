package overudp

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/internal/seeded"
	"github.com/neat-go/neat/transports/sctp/internal/assoc/assoctest"
)

func TestMain(m *testing.M) {
	seeded.Properties()
	goleak.VerifyTestMain(m)
}

func TestConformance(t *testing.T) { assoctest.Run(t, assoctest.Options{Stack: Stack{}}) }
