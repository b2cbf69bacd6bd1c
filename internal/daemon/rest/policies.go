package rest

import (
	"context"
	"net/http"
	"strings"
	"unicode/utf8"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/neat-go/neat/internal/daemon/policies"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

const policiesPath = "/v1/policies/"

// headerKey finds the request's [http.Header] in a context.
type headerKey struct{}

// policyFiles adds what HTTP has and gRPC lacks: conditions in headers, and
// text that need not be UTF-8.
type policyFiles struct {
	neatv1.PolicyServiceServer
	store *policies.Store
}

func (p policyFiles) GetPolicy(ctx context.Context, request *neatv1.GetPolicyRequest) (*neatv1.GetPolicyResponse, error) {
	response, err := p.PolicyServiceServer.GetPolicy(ctx, request)
	if err == nil && strings.ContainsRune(response.GetText(), utf8.RuneError) {
		if file, err := p.store.Get(request.GetName()); err == nil {
			response.Text, response.Policy.Etag = string(file.Text), file.ETag
		}
	}
	return response, err
}

func (p policyFiles) PutPolicy(ctx context.Context, request *neatv1.PutPolicyRequest) (*neatv1.PutPolicyResponse, error) {
	if err := readCondition(ctx, "If-Match", &request.IfMatch); err != nil {
		return nil, err
	}
	if err := readCondition(ctx, "If-None-Match", &request.IfNoneMatch); err != nil {
		return nil, err
	}
	return p.PolicyServiceServer.PutPolicy(ctx, request)
}

func (p policyFiles) DeletePolicy(ctx context.Context, request *neatv1.DeletePolicyRequest) (*neatv1.DeletePolicyResponse, error) {
	if err := readCondition(ctx, "If-Match", &request.IfMatch); err != nil {
		return nil, err
	}
	return p.PolicyServiceServer.DeletePolicy(ctx, request)
}

// readCondition copies a conditional header into condition. It refuses an empty or repeated
// condition, so that no condition is silently ignored.
func readCondition(ctx context.Context, name string, condition *string) error {
	header, _ := ctx.Value(headerKey{}).(http.Header)
	values := header.Values(name)
	if len(values) == 0 {
		return nil
	}
	if *condition != "" {
		return status.Errorf(codes.InvalidArgument, "%s is both a header and in the query; give one", name)
	}
	if *condition = strings.Join(values, ","); *condition == "" {
		return status.Errorf(codes.InvalidArgument, "%s is empty; give an ETag or *, or leave it out", name)
	}
	return nil
}

// describeFile sets the headers and the status of a reply about one file. It tests for a
// method and not a type, since the gateway wraps some responses in types of its own.
func describeFile(_ context.Context, w http.ResponseWriter, response proto.Message) error {
	file, ok := response.(interface{ GetPolicy() *neatv1.Policy })
	if !ok {
		return nil
	}
	w.Header().Set("ETag", file.GetPolicy().GetEtag())
	if put, ok := response.(*neatv1.PutPolicyResponse); !ok {
		w.Header().Set("Content-Type", plainText)
	} else if put.GetCreated() {
		w.WriteHeader(http.StatusCreated)
	}
	return nil
}
