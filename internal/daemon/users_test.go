//go:build linux

package daemon_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/neat-go/neat/internal/testtool/daemontest"
	"github.com/neat-go/neat/internal/testtool/tier"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

// sharedDaemon is root's, started with a umask that would shut everyone out.
func sharedDaemon(t *testing.T) (d *daemontest.Process, root, alice, bob *grpc.ClientConn) {
	daemontest.NeedRoot(t)
	config := daemontest.Config(t)
	config.Socket, config.HTTP = filepath.Join(config.Socket, "run", "sock"), daemontest.AnyPort
	defer syscall.Umask(syscall.Umask(0o077))
	d = daemontest.Spawn(t, config)
	return d, d.GRPC(), d.GRPCAs(daemontest.Alice), d.GRPCAs(daemontest.Bob)
}

func TestUsersHaveOnlyTheirOwnFlows(t *testing.T) {
	address, _ := echoServer(t)
	_, root, alice, bob := sharedDaemon(t)
	hers, err := dial(t, alice, address)
	check(t, err)
	his, err := dial(t, bob, address)
	check(t, err)
	for viewer, want := range map[*grpc.ClientConn][]int64{alice: {daemontest.Alice}, bob: {daemontest.Bob}, root: {daemontest.Alice, daemontest.Bob}} {
		list, err := neatv1.NewFlowServiceClient(viewer).ListFlows(t.Context(), &neatv1.ListFlowsRequest{})
		check(t, err)
		var owners []int64
		for _, flow := range list.GetFlows() {
			owners = append(owners, flow.GetOwner().GetUid())
		}
		if !slices.Equal(owners, want) {
			t.Errorf("saw the flows of %v, want %v", owners, want)
		}
	}
	_, err = neatv1.NewFlowServiceClient(bob).GetFlow(t.Context(), &neatv1.GetFlowRequest{Id: hers.id})
	fails(t, err, codes.NotFound)
	for steerer, want := range map[*grpc.ClientConn]codes.Code{alice: codes.NotFound, bob: codes.OK, root: codes.OK} {
		_, err = neatv1.NewFlowServiceClient(steerer).UpdateFlow(t.Context(), &neatv1.UpdateFlowRequest{Id: his.id, Profile: "bulk"})
		fails(t, err, want)
	}
}

func TestUsersReadPolicyButCannotEditIt(t *testing.T) {
	d, root, alice, _ := sharedDaemon(t)
	script := "package neat.users\n\ndeny contains \"not for her\" if input.caller.uid == " + strconv.Itoa(daemontest.Alice) + "\n"
	_, err := neatv1.NewPolicyServiceClient(root).PutPolicy(t.Context(), &neatv1.PutPolicyRequest{Name: "users.rego", Text: script})
	check(t, err)
	policies := neatv1.NewPolicyServiceClient(alice)
	_, err = policies.PutPolicy(t.Context(), &neatv1.PutPolicyRequest{Name: "users.rego", Text: "package neat.users\n"})
	fails(t, err, codes.PermissionDenied)
	_, err = policies.DeletePolicy(t.Context(), &neatv1.DeletePolicyRequest{Name: "users.rego"})
	fails(t, err, codes.PermissionDenied)
	if file, err := policies.GetPolicy(t.Context(), &neatv1.GetPolicyRequest{Name: "users.rego"}); file.GetText() != script {
		t.Errorf("she reads %v, %v", file, err)
	}
	if _, err = dial(t, alice, "127.0.0.1:9"); err == nil || !strings.Contains(err.Error(), "not for her") {
		t.Errorf("her dial gave %v", err)
	}
	if mode := modeOf(t, filepath.Join(d.StateDir, "token")); mode != 0o600 {
		t.Errorf("the token has mode %v", mode)
	}
}

func TestUsersBorrowNoPrivilege(t *testing.T) {
	address, _ := echoServer(t)
	_, _, alice, _ := sharedDaemon(t)
	for _, mark := range []string{"SO/SOL_SOCKET/SO_MARK=7", "so/sol_socket/so_mark=7", "so/1/36=7"} {
		_, err := dial(t, alice, address, mark)
		fails(t, err, codes.PermissionDenied)
	}
	listen := func(address string) error {
		stream, err := neatv1.NewFlowServiceClient(alice).Listen(t.Context(), &neatv1.ListenRequest{Address: address})
		check(t, err)
		_, err = stream.Recv()
		return err
	}
	check(t, listen("127.0.0.1:0"))
	if first, _ := os.ReadFile("/proc/sys/net/ipv4/ip_unprivileged_port_start"); string(first) == "0\n" {
		t.Skip("this machine has no privileged ports")
	}
	fails(t, listen("127.0.0.1:1"), codes.PermissionDenied)
}

func TestUsersCannotPoisonTheCIB(t *testing.T) {
	_, root, alice, bob := sharedDaemon(t)
	const remote = "127.0.0.1:9"
	_, err := neatv1.NewCibServiceClient(alice).RecordPath(t.Context(), &neatv1.RecordPathRequest{Transport: "tcp", Remote: remote, Outcome: neatv1.Outcome_OUTCOME_FAILED})
	check(t, err)
	for viewer, want := range map[*grpc.ClientConn]string{alice: "suspect", bob: "untried", root: "untried"} {
		explanation, err := neatv1.NewFlowServiceClient(viewer).Explain(t.Context(), &neatv1.ExplainRequest{Address: remote})
		check(t, err)
		known, err := neatv1.NewCibServiceClient(viewer).GetCib(t.Context(), &neatv1.GetCibRequest{})
		check(t, err)
		if got := explanation.GetCandidates()[0].GetStanding(); got != want || (len(known.GetPaths()) > 0) != (viewer == alice) {
			t.Errorf("the path is %s, want %s; the records are %v", got, want, known.GetPaths())
		}
	}
}

func TestAUsersDaemonNeedsNoFlagsAndIsPrivate(t *testing.T) {
	daemontest.NeedRoot(t)
	home := daemontest.Config(t).PolicyDir
	tier.Require(t, os.Chown(home, daemontest.Alice, daemontest.Alice))
	cmd := daemontest.Command()
	cmd.Env = append(cmd.Env, "HOME="+home, "XDG_RUNTIME_DIR=", "XDG_CONFIG_HOME=", "XDG_STATE_HOME=", "NEAT_SOCKET=", "GOCOVERDIR="+home)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: daemontest.Alice, Gid: daemontest.Alice}}
	d := daemontest.Launch(t, cmd)
	put := func(conn *grpc.ClientConn) error {
		_, err := neatv1.NewPolicyServiceClient(conn).PutPolicy(t.Context(), &neatv1.PutPolicyRequest{Name: "a.policy", Text: "{}"})
		return err
	}
	check(t, put(d.GRPCAs(daemontest.Alice)))
	_, err := os.Stat(filepath.Join(home, ".config", "neat", "policy", "a.policy"))
	check(t, err)
	if _, err := daemontest.DialAs(daemontest.Bob, d.Socket); !errors.Is(err, fs.ErrPermission) || modeOf(t, d.Socket) != 0o600 {
		t.Errorf("another user's connection gave %v, and the mode is %v", err, modeOf(t, d.Socket))
	}
	// Peer credentials keep the other user out even if the modes do not.
	for path := d.Socket; path != home; path = filepath.Dir(path) {
		check(t, os.Chmod(path, 0o777))
	}
	fails(t, put(d.GRPCAs(daemontest.Bob)), codes.Unavailable)
	await(t, "the log", func() bool { return strings.Contains(d.Output(), "other_user") })
}
