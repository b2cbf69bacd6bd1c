package rpc

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

const denyAll = `{"properties": [[]]}`

func TestAdminEditsPolicyAndAllRead(t *testing.T) {
	d := newDaemon(t)
	root, user := d.client(admin), d.client(alice)
	const name = "deny.policy"
	put := &neatv1.PutPolicyRequest{Name: name, Text: denyAll, IfNoneMatch: "*"}
	wantStatus(t, errorOf(user.PutPolicy(d.ctx, put)), codes.PermissionDenied, "only root")
	wantStatus(t, errorOf(user.CheckPolicy(d.ctx, &neatv1.CheckPolicyRequest{Name: name, Text: denyAll})), codes.PermissionDenied, "only root")
	stored := must(root.PutPolicy(d.ctx, put))
	etag := stored.GetPolicy().GetEtag()
	wantStatus(t, errorOf(root.PutPolicy(d.ctx, put)), codes.FailedPrecondition, "")
	wantStatus(t, errorOf(user.DeletePolicy(d.ctx, &neatv1.DeletePolicyRequest{Name: name})), codes.PermissionDenied, "only root")

	if got := must(user.GetPolicy(d.ctx, &neatv1.GetPolicyRequest{Name: name})); !stored.GetCreated() || got.GetText() != denyAll || got.GetPolicy().GetEtag() != etag {
		t.Errorf("put %v, and got %v", stored, got)
	}
	list := must(user.ListPolicies(d.ctx, &neatv1.ListPoliciesRequest{}))
	if list.GetStatus().GetGeneration() != 2 || !slices.ContainsFunc(list.GetPolicies(), func(p *neatv1.Policy) bool { return p.GetEtag() == etag && !p.GetBuiltin() }) {
		t.Errorf("got %v", list)
	}

	replaced := must(root.PutPolicy(d.ctx, &neatv1.PutPolicyRequest{Name: name, Text: `{"properties": {"so/sol_socket/so_nonsense": {"value": 1}}}`, IfMatch: etag}))
	if replaced.GetCreated() || !strings.Contains(strings.Join(replaced.GetWarnings(), ""), "so_nonsense") {
		t.Errorf("got %v", replaced)
	}
	wantStatus(t, errorOf(root.DeletePolicy(d.ctx, &neatv1.DeletePolicyRequest{Name: name, IfMatch: etag})), codes.FailedPrecondition, "")
	must(root.DeletePolicy(d.ctx, &neatv1.DeletePolicyRequest{Name: name, IfMatch: replaced.GetPolicy().GetEtag()}))
	wantStatus(t, errorOf(user.GetPolicy(d.ctx, &neatv1.GetPolicyRequest{Name: name})), codes.NotFound, "")
}

func TestWarningsAreThoseOfTheFile(t *testing.T) {
	d := newDaemon(t)
	root := d.client(admin)
	// The warning about this file quotes what looks like the other file's path.
	first := must(root.PutPolicy(d.ctx, &neatv1.PutPolicyRequest{Name: "a.policy", Text: `{"/b.policy:": 1}`}))
	checked := must(root.CheckPolicy(d.ctx, &neatv1.CheckPolicyRequest{Name: "b.policy", Text: denyAll}))
	second := must(root.PutPolicy(d.ctx, &neatv1.PutPolicyRequest{Name: "b.policy", Text: denyAll}))
	if len(first.GetWarnings()) != 1 || len(checked.GetWarnings()) != 0 || len(second.GetWarnings()) != 0 {
		t.Errorf("got %q, %q and %q; want one warning, about the first file", first.GetWarnings(), checked.GetWarnings(), second.GetWarnings())
	}
}

func TestBadPolicyGivesLineAndCause(t *testing.T) {
	d := newDaemon(t)
	root := d.client(admin)
	_, err := root.PutPolicy(d.ctx, &neatv1.PutPolicyRequest{Name: "bad.policy", Text: "{\n\n  \"priority\": ,\n}"})
	wantStatus(t, err, codes.InvalidArgument, "bad.policy:3:")
	if faults := detail[*neatv1.PolicyFailure](t, err).GetFaults(); len(faults) != 1 || faults[0].GetName() != "bad.policy" || faults[0].GetLine() != 3 || faults[0].GetCause() == "" {
		t.Errorf("faults: %v", faults)
	}
	wantStatus(t, errorOf(root.PutPolicy(d.ctx, &neatv1.PutPolicyRequest{Name: "../up.policy", Text: denyAll})), codes.InvalidArgument, "name")

	_, err = d.service.PutPolicy(WithCaller(d.ctx, admin), &neatv1.PutPolicyRequest{Name: "old.policy", Text: "{\n\"uid\": \"caf\xe9\"}"})
	wantStatus(t, err, codes.InvalidArgument, "old.policy:2: this is not UTF-8")
}

func TestLargestPolicyFits(t *testing.T) {
	d := newDaemon(t)
	root, text := d.client(admin), denyAll+strings.Repeat(" ", 1<<20-len(denyAll))
	must(root.PutPolicy(d.ctx, &neatv1.PutPolicyRequest{Name: "large.policy", Text: text}))
	wantStatus(t, errorOf(root.PutPolicy(d.ctx, &neatv1.PutPolicyRequest{Name: "large.policy", Text: text + " "})), codes.InvalidArgument, "MiB")
}
