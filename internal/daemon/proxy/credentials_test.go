package proxy

import (
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
)

var noon = time.Date(2030, 1, 15, 12, 0, 0, 0, time.UTC)

func TestParseIntent(t *testing.T) {
	for user, want := range map[string]intent{
		"":                                     anonymous,
		"Bulk,":                                {profile: api.Bulk},
		"scavenger,Group=Night":                {profile: api.Scavenger, group: "Night"},
		"group=a,priority=0.5":                 {profile: api.Default, group: "a", priority: 0.5},
		"deadline=1.5h,size=4KiB":              {profile: api.Default, deadline: noon.Add(90 * time.Minute), size: 4096},
		"deadline=13.30,size=1":                {profile: api.Default, deadline: noon.Add(90 * time.Minute), size: 1},
		"size=1,deadline=2030-01-15T13.30.00Z": {profile: api.Default, deadline: noon.Add(90 * time.Minute), size: 1},
	} {
		if got, err := parseIntent(user, noon); got != want || err != nil {
			t.Errorf("%s: got %+v, %v", user, got, err)
		}
	}
	for user, want := range map[string]string{
		"hunter2=x":              "unknown term",
		"bulk,hunter2":           "unknown term",
		"group=":                 "no name",
		"priority=hunter2":       "no weight",
		"size=hunter2":           "no size",
		"deadline=hunter2":       "no deadline",
		"deadline=-1h,size=1":    "in the past",
		"deadline=1h":            "needs a size",
		strings.Repeat(",", 256): "255 bytes",
	} {
		if _, err := parseIntent(user, noon); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.30s: got %v, want %s", user, err, want)
		}
	}
}

func FuzzParseIntent(f *testing.F) {
	f.Add("scavenger,group=a,priority=2,deadline=06.00,size=4GiB")
	f.Fuzz(func(t *testing.T, user string) {
		in, err := parseIntent(user, noon)
		if err == nil && (in.profile == "" || in.priority < 0 || in.size < 0 || !in.deadline.IsZero() && (in.size == 0 || !in.deadline.After(noon))) {
			t.Errorf("got %+v", in)
		}
	})
}

func TestUserNameGivesGroupAndDeadline(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("groups and deadlines need Linux")
	}
	const user = "group=night,priority=3,deadline=1h,size=1MiB"
	r, target := newRig(t, "").serve(t), listen(t, "127.0.0.1:0").Addr().String()
	expect(t, connect(t, r.address, socksLogin(user, "x")+socksConnect(target)), "\x05\x02\x01\x00\x05\x00")
	expect(t, connect(t, r.address, httpConnect(target, basic(user, "x"))), established)
	equal(t, "flows", len(r.list()), 2)
	for _, f := range r.list() {
		if f.Profile != "scavenger" || f.Group != "night" || f.GroupMembers != 2 || f.Priority != 3 || f.Size != 1<<20 || time.Until(f.Deadline).Round(time.Hour) != time.Hour {
			t.Errorf("got %+v", f)
		}
	}
}
