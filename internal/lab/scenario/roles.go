package scenario

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"

	"github.com/neat-go/neat/internal/lab/soak"
	"github.com/neat-go/neat/internal/netem"
)

// A role is a job for a copy of this program, which reads its orders as JSON
// from standard input.
type role string

const (
	// These are labs.
	transferLab role = "scenario-transfer-lab"
	dialLab     role = "scenario-dial-lab"
	sctpLab     role = "scenario-sctp-lab"
	mptcpLab    role = "scenario-mptcp-lab"
	soakLab     role = "scenario-soak-lab"
	scaleLab    role = "scenario-scale-lab"
	limitsLab   role = "scenario-limits-lab"
	// These run NEAT inside a lab, without privileges unless the order says so.
	transferClient role = "scenario-transfer-client"
	scriptClient   role = "scenario-script-client"
	plainClient    role = "scenario-plain-client"
	dialClient     role = "scenario-dial-client"
	sctpClient     role = "scenario-sctp-client"
	sctpServer     role = "scenario-sctp-server"
	mptcpClient    role = "scenario-mptcp-client"
	// This one keeps the lab's privileges.
	labDaemon role = "scenario-daemon"
)

func init() {
	var err error
	switch role(netem.Role()) {
	case transferLab:
		err = serve(trial.run)
	case dialLab:
		err = serve(dialTrial.run)
	case transferClient:
		err = obey(transferOrder.run)
	case scriptClient:
		err = serve(scriptOrder.run)
	case plainClient:
		err = serve(plainOrder.run)
	case dialClient:
		err = unprivileged(func() error { return serve(dialOrder.run) })
	case sctpLab:
		err = serve(sctpTrial.run)
	case sctpClient:
		err = unprivileged(func() error { return serve(sctpTrial.dial) })
	case sctpServer:
		err = unprivileged(func() error { return obey(sctpTrial.listen) })
	case mptcpLab:
		err = serve(mptcpTrial.run)
	case soakLab:
		err = serve(reporting(soak.Plan.Run))
	case scaleLab:
		err = serve(reporting(soak.Scale.Run))
	case limitsLab:
		err = serve(soak.Limits.Run)
	case mptcpClient:
		err = unprivileged(func() error { return serve(mptcpTrial.send) })
	case labDaemon:
		err = obey(daemonOrder.run)
	default:
		return
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func unprivileged(job func() error) error {
	if netem.Privileged() {
		return errors.New("the NEAT end has capabilities, so its figures would not be an ordinary user's")
	}
	return job()
}

// obey reads an order and carries it out. Nothing cancels it but being killed.
func obey[Order any](job func(Order, context.Context) error) error {
	var order Order
	if err := json.NewDecoder(os.Stdin).Decode(&order); err != nil {
		return fmt.Errorf("read the order: %w", err)
	}
	return job(order, context.Background())
}

// serve is like obey, and writes an answer for [ask].
func serve[Order, Answer any](job func(Order, context.Context) (Answer, error)) error {
	return obey(func(order Order, ctx context.Context) error {
		answer, err := job(order, ctx)
		if err != nil {
			return err
		}
		return json.NewEncoder(os.Stdout).Encode(answer)
	})
}

// A runner runs a command to its end.
type runner func(*exec.Cmd) error

// asUser returns the runner for the NEAT end.
func asUser(n *netem.Network) runner { return withoutDaemon(n.Client.StartUnprivileged) }

// asRoot is like asUser, but passes on the lab's privileges.
func asRoot(n *netem.Network) runner {
	return withoutDaemon(func(cmd *exec.Cmd) error { return n.Client.Do(cmd.Start) })
}

func withoutDaemon(start func(*exec.Cmd) error) runner {
	return func(cmd *exec.Cmd) error {
		// A daemon outside the lab would lend its privileges.
		cmd.Env = append(cmd.Env, "NEAT_SOCKET=none")
		if err := start(cmd); err != nil {
			return err
		}
		return cmd.Wait()
	}
}

// tell has a copy of this program carry out an order.
func tell(ctx context.Context, run runner, r role, order any, stdout io.Writer) error {
	text, err := json.Marshal(order)
	if err != nil {
		return err
	}
	var stderr bytes.Buffer
	cmd := netem.Self(ctx, string(r))
	cmd.Stdin, cmd.Stdout, cmd.Stderr = bytes.NewReader(text), stdout, &stderr
	switch err := run(cmd); {
	case err != nil && ctx.Err() != nil:
		return context.Cause(ctx)
	case err != nil && stderr.Len() > 0:
		return errors.New(string(bytes.TrimSpace(stderr.Bytes())))
	default:
		return err
	}
}

// ask is like tell, and returns the answer.
func ask[Answer any](ctx context.Context, run runner, r role, order any) (answer Answer, err error) {
	var stdout bytes.Buffer
	if err := tell(ctx, run, r, order, &stdout); err != nil {
		return answer, err
	}
	err = json.Unmarshal(stdout.Bytes(), &answer)
	return answer, err
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
