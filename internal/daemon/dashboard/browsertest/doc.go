// Package browsertest tests the dashboard in headless Chromium, against a real daemon.
//
// It is a module of its own, so that applications do not inherit chromedp. It does
// not share the module in tools, whose other version of protobuf would have gRPC and
// the daemon's other dependencies compiled a second time.
package browsertest
