package rest_test

import (
	"context"
	"encoding/json"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

func TestFlowsNewestFirstWithTheirRaces(t *testing.T) {
	c := serve(t)
	t.Setenv("NEAT_SOCKET", c.Socket)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	events, err := neatv1.NewFlowServiceClient(c.GRPC()).WatchFlows(ctx, &neatv1.WatchFlowsRequest{})
	check(t, err)
	_, err = events.Header() // it arrives once the watch has begun
	check(t, err)
	for i := range 4 {
		flow, err := api.Dial(t.Context(), listener.Addr().String())
		check(t, err)
		defer flow.Close()
		if i == 1 {
			check(t, flow.Close())
		}
	}
	type flow struct {
		ID       string
		Attempts []struct{ Remote, Result string }
	}
	type page struct {
		Flows, Ended []flow
		Total        int
		Next         string `json:"next_page_token"`
	}
	get := func(token string) (p page) {
		check(t, json.Unmarshal([]byte(c.do("GET", "/v1/flows?newest_first=true&with_ended=true&page_size=2&page_token="+token, "").is(200).body), &p))
		return p
	}
	// The SDK reports its flows in the background: four open, and one closes.
	for range 5 {
		_, err := events.Recv()
		check(t, err)
	}
	first := get("")
	second := get(first.Next)
	var ids []string
	for _, f := range slices.Concat(first.Flows, second.Flows, first.Ended, second.Ended) {
		if ids = append(ids, f.ID); len(f.Attempts) != 1 || f.Attempts[0].Result != "won" || f.Attempts[0].Remote != listener.Addr().String() {
			t.Errorf("flow %s ran the race %v", f.ID, f.Attempts)
		}
	}
	if !slices.Equal(ids, []string{"4", "3", "1", "2"}) || second.Next != "" {
		t.Errorf("the pages are %+v and %+v", first, second)
	}
}

func TestAProgramsFailedDialIsListed(t *testing.T) {
	c := serve(t)
	t.Setenv("NEAT_SOCKET", c.Socket)
	c.do("PUT", files+"a.policy", denyPort9).is(201)
	if _, err := api.Dial(t.Context(), "127.0.0.1:9"); err == nil {
		t.Fatal("the dial was allowed")
	}
	list := func() reply { return c.do("GET", "/v1/flows?with_ended=true", "") }
	for deadline := time.Now().Add(time.Minute); !strings.Contains(list().body, "a.policy") && time.Now().Before(deadline); {
		time.Sleep(5 * time.Millisecond)
	}
	list().is(200, `"flows":[]`, `"target":"127.0.0.1:9"`, `"origin":"sdk"`, "denied by a.policy")
}
