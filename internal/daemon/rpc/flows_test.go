package rpc

import (
	"context"
	"runtime"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/session"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

func TestUsersSeeAndSteerOnlyTheirOwnFlows(t *testing.T) {
	d := newDaemon(t)
	owner, other, root := d.client(alice), d.client(bob), d.client(admin)
	flow, _ := owner.pair(nil)
	for c, want := range map[*client]int{owner: 1, other: 0, root: 1} {
		if list := must(c.ListFlows(d.ctx, &neatv1.ListFlowsRequest{})).GetFlows(); len(list) != want {
			t.Errorf("got %v; want %d flows", list, want)
		}
	}
	wantStatus(t, errorOf(other.GetFlow(d.ctx, &neatv1.GetFlowRequest{Id: flow.id()})), codes.NotFound, "no open flow")
	wantStatus(t, errorOf(other.UpdateFlow(d.ctx, &neatv1.UpdateFlowRequest{Id: flow.id(), Priority: 9})), codes.NotFound, "no open flow")
	if got := must(root.GetFlow(d.ctx, &neatv1.GetFlowRequest{Id: flow.id()})).GetFlow(); got.GetPriority() == 9 || got.GetOwner().GetExecutable() != "/bin/caf\uFFFD" {
		t.Errorf("got %v", got)
	}
}

func TestUpdateFlow(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the scavenger needs Linux")
	}
	d := newDaemon(t)
	c := d.client(alice)
	call, _ := c.pair(nil)
	update := func(request *neatv1.UpdateFlowRequest) (*neatv1.Flow, error) {
		request.Id = call.id()
		response, err := c.UpdateFlow(d.ctx, request)
		return response.GetFlow(), err
	}
	deadline := time.Now().Add(time.Hour).Truncate(time.Second)
	wantStatus(t, errorOf(update(&neatv1.UpdateFlowRequest{Deadline: timestamppb.New(deadline)})), codes.FailedPrecondition, "size")
	wantStatus(t, errorOf(update(&neatv1.UpdateFlowRequest{Size: -1})), codes.InvalidArgument, "negative")
	must(update(&neatv1.UpdateFlowRequest{Priority: 4, Deadline: timestamppb.New(deadline), Size: 1 << 20}))
	if flow := must(update(&neatv1.UpdateFlowRequest{Profile: "scavenger"})); flow.GetController() != "deadline" || flow.GetSize() != 1<<20 || flow.GetPriority() != 4 || !flow.GetDeadline().AsTime().Equal(deadline) {
		t.Errorf("got %v", flow)
	}
	if flow := must(update(&neatv1.UpdateFlowRequest{ClearDeadline: true})); flow.GetController() != "tide" || flow.GetDeadline() != nil {
		t.Errorf("without its deadline: %v", flow)
	}
	must(update(&neatv1.UpdateFlowRequest{Deadline: timestamppb.New(deadline)}))
	if flow := must(update(&neatv1.UpdateFlowRequest{Profile: "default"})); flow.GetController() != "none" || flow.GetDeadline() != nil {
		t.Errorf("with the default profile: %v", flow)
	}
	wantStatus(t, errorOf(update(&neatv1.UpdateFlowRequest{ClearDeadline: true, Deadline: timestamppb.New(deadline)})), codes.InvalidArgument, "give one")
	must(d.client(admin).PutPolicy(d.ctx, &neatv1.PutPolicyRequest{Name: "due.policy", Text: `{"properties": {"deadline": {"value": 4102444800}}}`}))
	wantStatus(t, errorOf(update(&neatv1.UpdateFlowRequest{Profile: "scavenger", ClearDeadline: true})), codes.FailedPrecondition, "still has its deadline")
	wantStatus(t, errorOf(update(&neatv1.UpdateFlowRequest{})), codes.InvalidArgument, "nothing to change")
	wantStatus(t, errorOf(update(&neatv1.UpdateFlowRequest{Profile: "fast"})), codes.InvalidArgument, "unknown profile")
	wantStatus(t, errorOf(update(&neatv1.UpdateFlowRequest{Priority: -1})), codes.InvalidArgument, "positive")

	must(d.client(admin).PutPolicy(d.ctx, &neatv1.PutPolicyRequest{Name: "deny.policy", Text: denyAll}))
	wantStatus(t, errorOf(update(&neatv1.UpdateFlowRequest{Profile: "default"})), codes.FailedPrecondition, "deny.policy")
}

func TestWatchFollowsOwnFlows(t *testing.T) {
	d := newDaemon(t, func(s *Service) { s.limits.watches = 1 })
	c := d.client(alice)
	wantStatus(t, firstError(c.WatchFlows(d.ctx, &neatv1.WatchFlowsRequest{IntervalMs: 1})), codes.InvalidArgument, "at least 100")
	early, _ := c.pair(nil)
	watch := must(c.WatchFlows(d.ctx, &neatv1.WatchFlowsRequest{IntervalMs: 100}))
	await := func(what string, matches func(*neatv1.WatchFlowsResponse) bool) {
		t.Helper()
		for event := must(watch.Recv()); !matches(event); event = must(watch.Recv()) {
			if event.GetSampled().GetOwner().GetUid() != int64(alice.UID) {
				t.Fatalf("got %v before %s", event, what)
			}
		}
	}
	await("the flow that was open", func(e *neatv1.WatchFlowsResponse) bool { return e.GetOpened().GetId() == early.id() })
	wantStatus(t, firstError(c.WatchFlows(d.ctx, &neatv1.WatchFlowsRequest{})), codes.ResourceExhausted, "1 watches")

	d.client(bob).pair(nil)
	late, _ := c.pair(nil)
	await("the new flow", func(e *neatv1.WatchFlowsResponse) bool { return e.GetOpened().GetId() == late.id() })
	check(t, late.write([]byte("12345")))
	await("its statistics", func(e *neatv1.WatchFlowsResponse) bool { return e.GetSampled().GetBytesWritten() == 5 })
	late.cancel()
	await("its end", func(e *neatv1.WatchFlowsResponse) bool { return e.GetClosed().GetBytesWritten() == 5 })
}

// silentHolder stands for a program that does not answer.
type silentHolder struct{ session.FlowHolder }

func (silentHolder) Describe(context.Context, []session.FlowID) map[session.FlowID]session.Flow {
	return nil
}

func (d *daemon) addFlows(count int) (ids []flows.ID) {
	flow := flows.Snapshot{Owner: alice, Origin: flows.SDK, Flow: session.Flow{Target: strings.Repeat("t", 250), Group: strings.Repeat("g", 250)}}
	for i := range count {
		ids = append(ids, d.Flows.Add(flow, silentHolder{}, session.FlowID(i)))
	}
	return ids
}

func TestManyFlowsFitADefaultClient(t *testing.T) {
	d := newDaemon(t)
	c, ids := d.client(alice), d.addFlows(10_000) // over 5 MB
	request, seen := &neatv1.ListFlowsRequest{PageSize: 1 << 30}, 0
	for {
		response := must(c.ListFlows(d.ctx, request))
		for _, flow := range response.GetFlows() {
			if flow.GetId() != uint64(ids[seen]) {
				t.Fatalf("flow %d is in place %d", flow.GetId(), seen)
			}
			d.Flows.Remove(ids[seen], nil) // the list changes between pages
			seen++
		}
		if request.PageToken = response.GetNextPageToken(); request.PageToken == "" {
			break
		}
	}
	if seen != len(ids) {
		t.Errorf("got %d flows", seen)
	}
	wantStatus(t, errorOf(c.ListFlows(d.ctx, &neatv1.ListFlowsRequest{PageToken: "abcd"})), codes.InvalidArgument, "next_page_token")
	wantStatus(t, errorOf(c.ListFlows(d.ctx, &neatv1.ListFlowsRequest{PageSize: -1})), codes.InvalidArgument, "negative")
}

func TestWatchThatFallsBehindIsTold(t *testing.T) {
	d := newDaemon(t)
	watch := must(d.client(alice).WatchFlows(d.ctx, &neatv1.WatchFlowsRequest{}))
	must(watch.Header())
	d.addFlows(flows.MaxPerUser)
	var err error
	for err == nil {
		_, err = watch.Recv()
	}
	wantStatus(t, err, codes.Aborted, "fell behind")
}

func FuzzPageToken(f *testing.F) {
	f.Add("MTph")
	f.Add("\x00")
	f.Fuzz(func(t *testing.T, text string) {
		if key, err := parseToken(newToken(text)); err != nil || key != text {
			t.Errorf("got %q and %v", key, err)
		}
		if _, err := parseToken(text); err != nil {
			wantStatus(t, err, codes.InvalidArgument, "page_token")
		}
	})
}
