package api_test

import (
	"context"
	"fmt"
	"net/http/httptest"
	"time"

	"github.com/neat-go/neat/api"
)

func ExampleWithDeadline() {
	server := httptest.NewServer(hello)
	defer server.Close()

	flow, err := api.Dial(context.Background(), server.Listener.Addr().String(),
		api.WithDeadline(time.Now().Add(6*time.Hour)), api.WithSize(4<<30))
	check(err)
	defer flow.Close()
	outlook, _ := flow.Outlook()
	fmt.Println(flow.Report().Profile, time.Until(outlook.Deadline).Round(time.Hour), outlook.AtRisk)
	// Output: scavenger 6h0m0s false
}

func ExampleWithGroup() {
	server := httptest.NewServer(hello)
	defer server.Close()
	address := server.Listener.Addr().String()

	// Together they take what one flow would, and video gets three quarters of it.
	video, err := api.Dial(context.Background(), address, api.WithGroup("player"), api.WithPriority(3))
	check(err)
	defer video.Close()
	previews, err := api.Dial(context.Background(), address, api.WithGroup("player"))
	check(err)
	defer previews.Close()

	check(previews.SetPriority(0.5))
	report := previews.Report()
	fmt.Println(report.Group, report.GroupMembers, report.Priority, report.ReceiveCoupling)
	// Output: player 2 0.5 rwnd
}

func ExampleWithScheduler() {
	flow, err := api.Dial(context.Background(), "game.example:7777", api.WithScheduler(api.STTF))
	check(err) // also if the peer has no MPTCP, or no daemon manages its paths
	defer flow.Close()
	for _, s := range flow.Subflows() {
		fmt.Println(s.Interface, s.RTT, s.BytesDelivered, s.Backup)
	}
	check(flow.Update(api.WithScheduler(api.KernelScheduler))) // for a large upload
}
