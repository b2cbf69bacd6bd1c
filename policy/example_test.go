package policy_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"time"

	"github.com/neat-go/neat/policy"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func ExampleRules_Decide() {
	rules := must(policy.Load(policy.Sources{Builtin: true}))
	request := must(policy.NewProperties(must(policy.ParseProperty("multipath=true"))))

	decision := must(rules.Decide(policy.Query{
		Requests: []policy.Properties{request},
		Facts: func(transport string) policy.Properties {
			return must(policy.NewProperties(policy.Property{
				Key: "multipath", Value: policy.Bool(transport == "MPTCP"),
				Precedence: policy.Immutable, Origin: policy.Origin{Source: transport},
			}))
		},
	}))
	for _, c := range decision.Candidates {
		transport, _ := c.Properties.Get("transport")
		fmt.Println(transport.Value, "from", transport.Origin.Source)
	}
	for _, drop := range decision.Dropped {
		fmt.Println("dropped:", drop.Reason)
	}
	// Output:
	// MPTCP from builtin:mptcp_multipath.profile
	// dropped: multipath: false (TCP) conflicts with true (intent)
}

func ExampleRules_Evaluate() {
	rules := must(policy.Load(policy.Sources{Builtin: true}))
	requests := must(policy.ParseRequests("request.json", []byte(`[{"transport": {"value": "reliable"}}]`)))
	fmt.Printf("%s\n", must(json.Marshal(must(rules.Evaluate(requests, time.Now())))))
	// Output: [{"transport":{"evaluated":false,"precedence":1,"score":0,"value":"TCP"}}]
}

func ExampleLoad() {
	_, err := policy.Load(policy.Sources{Builtin: true, PolicyDir: "absent"})
	fmt.Println(errors.Is(err, fs.ErrNotExist))
	// Output: true
}

func ExampleParseRequests() {
	requests := must(policy.ParseRequests("request.json", []byte(`[{"port": [{"value": 443}, {"value": 8443}]}]`)))
	for _, request := range requests {
		port, _ := request.Get("port")
		fmt.Println(port.Value, port.Origin)
	}
	// Output:
	// 443 request.json:1
	// 8443 request.json:1
}

func ExampleParseProperty() {
	p := must(policy.ParseProperty(`RTT={"start": 0, "end": 50}`))
	fmt.Println(p.Key, p.Value, p.Precedence)
	// Output: rtt 0..50 immutable
}

func ExampleNewProperties() {
	properties := must(policy.NewProperties(
		policy.Property{Key: "MTU", Value: policy.Range(1280, 9000), Precedence: policy.Immutable, Score: 1},
		policy.Property{Key: "mtu", Value: policy.Set(policy.Number(576), policy.Number(1500)), Score: 2},
	))
	for p := range properties.All() {
		fmt.Println(p.Key, p.Value, p.Precedence, p.Score)
	}
	// Output: mtu 1500 immutable 3
}

func ExampleLintFile_fault() {
	_, err := policy.LintFile("video.policy", []byte(`{"priorty": 5}`))
	fmt.Println(err)
	// Output: video.policy:1:2: unknown field "priorty"; did you mean "priority"?
}

func ExampleBuiltin() {
	fmt.Println(must(fs.Glob(policy.Builtin(), "mptcp_*")))
	// Output: [mptcp_bulk.profile mptcp_listen.profile mptcp_low_latency.profile mptcp_multipath.profile mptcp_scheduler.profile]
}

func ExampleLintFile() {
	warnings, err := policy.LintFile("eth0.cib", []byte(`{"root": true}`))
	fmt.Println(warnings, err)
	// Output: [eth0.cib:1:1: the node expires 10 minutes after it is loaded; "expire": -1 keeps it] <nil>
}
