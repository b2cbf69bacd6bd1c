package main

import (
	"fmt"
	"math"
	"time"

	"github.com/neat-go/neat/internal/lab/plot"
	"github.com/neat-go/neat/internal/sim"
)

const heading = `| Controller | Load | Finish (s) | Before the gap | In the gap | After a rival joins | Share |
|---|--:|--:|--:|--:|--:|--:|`

// row is the outcome's line under the heading.
func (o outcome) row() string {
	finish := fmt.Sprintf("after %.0f", o.end.Seconds())
	if at, ok := o.flow.Finished(); ok {
		finish = fmt.Sprintf("%.0f", at.Seconds())
	}
	return fmt.Sprintf("| %s | %.0f%% | %s | %s | %s | %s | %.2f |",
		o.trial, 100*o.load, finish, figure(o.beforeGap()), figure(o.inGap()), figure(o.afterJoins()), o.share())
}

func figure(v float64) string {
	if math.IsNaN(v) {
		return "-"
	}
	return fmt.Sprintf("%.1f", v)
}

// chart plots the outcome, with a point for each gapLength.
func (o outcome) chart() plot.Chart {
	own := plot.Line{Name: "transfer", Kind: plot.Subject}
	rival := plot.Line{Name: "average Cubic rival", Kind: plot.Other}
	for at := time.Duration(0); at < o.end; at += gapLength {
		s, middle := span{at, at + gapLength}, (at + gapLength/2).Seconds()
		sum, n := o.rivalry(s)
		rival.Points = append(rival.Points, plot.Point{middle, sum / float64(max(n, 1))})
		if at >= o.transfer.from && at < o.stopped()+gapLength {
			own.Points = append(own.Points, plot.Point{middle, float64(o.flow.Goodput(s.from, s.to) / sim.Mbps)})
		}
	}
	due := o.transfer.to.Seconds()
	mark := plot.Line{Name: "deadline", Kind: plot.Reference, Points: []plot.Point{{due, 0}, {due, float64(o.link.Rate / sim.Mbps)}}}
	return plot.Chart{
		Title: fmt.Sprintf("%s, %.0f%% load", o.trial, 100*o.load), X: "time (s)", Y: "goodput (Mbit/s)",
		Lines: []plot.Line{mark, rival, own},
	}
}
