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

// runExperiments runs the experiments that plan makes for each run's seed. It
// schedules all trials together, and runs equal trials only once. A failed experiment
// is recorded in r, and the others still give their figures.
func runExperiments(ctx context.Context, o Options, r *Result, plan func(Options) []experiment) error {
	var jobs jobSet
	runs := make([][]experiment, max(o.Runs, 1))
	for i, seeded := 0, o; i < len(runs); i, seeded.Seed = i+1, seeded.Seed+1 {
		runs[i] = plan(seeded)
		for _, e := range runs[i] {
			if _, err := jobs.of(e); err != nil {
				return err
			}
		}
	}
	if err := runJobs(ctx, o, jobs.all); err != nil {
		return err
	}
	for _, j := range jobs.all {
		r.record(j)
	}
	var figures [][]Figure
	for i, experiments := range runs {
		var run Result
		for _, e := range experiments {
			if err := e.conclude(&jobs, &run); err != nil {
				r.fail(e.name, err)
			}
		}
		for _, note := range run.Notes {
			r.note("%s", note)
		}
		if figures = append(figures, run.Figures); i == 0 {
			r.Charts = append(r.Charts, run.Charts...)
		}
	}
	if r.addRuns(figures); len(runs) > 1 {
		r.note("Each figure is the median of %d runs, with seeds from %d on. The plots show the first.", len(runs), o.Seed)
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

// A jobSet has one job for each different trial.
type jobSet struct {
	all   []*job
	known map[string]*job
}

// of returns the jobs of an experiment's trials, and adds those that are new.
func (s *jobSet) of(e experiment) (jobs []*job, _ error) {
	if s.known == nil {
		s.known = map[string]*job{}
	}
	for _, t := range e.trials {
		key, err := json.Marshal(t)
		if err != nil {
			return nil, err
		}
		j := s.known[string(key)]
		if j == nil {
			j = &job{trial: t}
			s.known[string(key)], s.all = j, append(s.all, j)
		}
		jobs = append(jobs, j)
	}
	return jobs, nil
}

// record adds what a job says about the run as a whole.
func (r *Result) record(j *job) {
	if j.err != nil {
		return
	}
	r.Accuracy.add(j.outcome.Accuracy)
	r.note("This machine's default congestion control is %s.", j.outcome.DefaultCongestion)
	// Unmet preferences for the direction without data do not matter.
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

func (e experiment) conclude(set *jobSet, r *Result) error {
	jobs, err := set.of(e)
	if err != nil {
		return err
	}
	var outcomes []outcome
	for _, j := range jobs {
		if j.err != nil {
			return j.err
		}
		outcomes = append(outcomes, j.outcome)
	}
	before := len(r.Figures)
	err = e.report(outcomes, r)
	for i := before; i < len(r.Figures); i++ {
		r.Figures[i].Doubtful = slices.ContainsFunc(outcomes, func(o outcome) bool { return o.Accuracy.Doubtful() })
	}
	return err
}
