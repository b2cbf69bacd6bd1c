package rpc

import (
	"context"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/neat-go/neat/policy"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
	"github.com/neat-go/neat/selection"
)

// Explain implements [neatv1.FlowServiceServer].
func (s *Service) Explain(ctx context.Context, request *neatv1.ExplainRequest) (*neatv1.ExplainResponse, error) {
	caller, err := callerOf(ctx)
	if err != nil {
		return nil, err
	}
	dial, err := engineRequest(caller, request.GetAddress(), request.GetIntent(), dialling)
	if err != nil {
		return nil, err
	}
	explanation, err := s.config.Hosting.Explain(ctx, dial)
	if err != nil {
		return nil, selectionFailure(err)
	}
	return explanationMessage(explanation, maxReply)
}

func explanationMessage(explanation selection.Explanation, room budget) (*neatv1.ExplainResponse, error) {
	response := &neatv1.ExplainResponse{}
	for _, ranked := range explanation.Candidates {
		candidate, err := candidateMessage(ranked)
		if err != nil {
			return nil, failure(codes.Internal, err)
		}
		if !room.take(candidate) {
			break
		}
		response.Candidates = append(response.Candidates, candidate)
	}
	response.Dropped = fit(&room, each(explanation.Dropped, dropMessage))
	response.Truncated = room < 0
	return response, nil
}

func candidateMessage(c selection.Ranked) (*neatv1.Candidate, error) {
	properties := make(map[string]*neatv1.Property)
	for p := range c.Properties.All() {
		value, err := valueMessage(p.Value)
		if err != nil {
			return nil, err
		}
		properties[text(p.Key)] = &neatv1.Property{
			Value: value, Precedence: uint32(p.Precedence), Score: p.Score, Evaluated: p.Evaluated, From: text(p.Origin.String()),
		}
	}
	score := c.Properties.Score()
	return &neatv1.Candidate{
		Transport: string(c.Transport), Remote: addressText(c.Remote), Interface: text(c.Interface),
		Score:    &neatv1.Score{Evaluated: score.Evaluated, Unevaluated: score.Unevaluated},
		Standing: string(c.Standing), StartMs: milliseconds(c.Start), Unmet: each(c.Unmet, text), Properties: properties,
	}, nil
}

// valueMessage converts a value by way of JSON, which is the form that policy files define.
func valueMessage(value policy.Value) (*structpb.Value, error) {
	encoded, err := value.MarshalJSON()
	if err != nil {
		return nil, err
	}
	message := &structpb.Value{}
	return message, message.UnmarshalJSON([]byte(text(string(encoded))))
}
