package scenario

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// An experiment is some trials, and how their outcomes become figures.
type experiment struct {
	name   string
	trials []trial
	// report gets one outcome for each trial.
	report func([]outcome, *Result) error
}

// conduct runs the experiments, and equal trials only once. An experiment that
// fails is recorded, so that it does not cost the figures of the others.
func conduct(ctx context.Context, o Options, r *Result, experiments []experiment) error {
	var jobs []*job
	known, jobsOf := map[string]*job{}, make([][]*job, len(experiments))
	for i, e := range experiments {
		for _, t := range e.trials {
			key, err := json.Marshal(t)
			if err != nil {
				return err
			}
			j := known[string(key)]
			if j == nil {
				j = &job{trial: t}
				known[string(key)], jobs = j, append(jobs, j)
			}
			jobsOf[i] = append(jobsOf[i], j)
		}
	}
	if err := runJobs(ctx, o, jobs); err != nil {
		return err
	}
	for _, j := range jobs {
		r.record(j)
	}
	for i, e := range experiments {
		if err := e.conclude(jobsOf[i], r); err != nil {
			r.fail(e.name, err)
		}
	}
	switch {
	case len(r.Figures) > 0:
		return nil
	case len(r.Failures) > 0:
		return errors.New(r.Failures[0])
	default:
		return fmt.Errorf("the options leave nothing to measure; narrow the run less. %s", strings.Join(r.Notes, " "))
	}
}

// record adds what a job says about the run as a whole.
func (r *Result) record(j *job) {
	if j.err != nil {
		return
	}
	r.Accuracy.add(j.outcome.Accuracy)
	r.note("This machine's default congestion control is %s.", j.outcome.DefaultCongestion)
	// What the direction without data lacks does not matter.
	idle := map[Direction]string{Download: "when sending", Upload: "when receiving"}[j.trial.Direction]
	for i, report := range j.outcome.Reports {
		for _, unmet := range report.Unmet {
			if !strings.Contains(unmet, idle) {
				r.note("%s reports: %s", j.trial.subjectName(i), unmet)
			}
		}
	}
}

func (t trial) subjectName(flow int) string {
	if t.Script != nil {
		return "A flow on " + string(t.Script.Subject.Datapath)
	}
	return t.Flows[flow].Subject.String()
}

func (e experiment) conclude(jobs []*job, r *Result) error {
	var outcomes []outcome
	for _, j := range jobs {
		if j.err != nil {
			return j.err
		}
		outcomes = append(outcomes, j.outcome)
	}
	before := len(r.Figures)
	err := e.report(outcomes, r)
	for i := before; i < len(r.Figures); i++ {
		r.Figures[i].Doubtful = slices.ContainsFunc(outcomes, func(o outcome) bool { return o.Accuracy.Doubtful() })
	}
	return err
}
