// Package monitor serves the read-only, plain HTTP port of a Drover process.
package monitor

import (
	"fmt"
	"log/slog"
	"net"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/drover/drover/internal/command/version"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
)

// NewRegistry has the metrics that every process has. Credential may be nil.
func NewRegistry(credential *pki.Credential) *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	registry.MustRegister(prometheus.NewGaugeFunc(
		prometheus.GaugeOpts{Name: "drover_build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": version.String()}},
		func() float64 { return 1 }))
	if credential != nil {
		registry.MustRegister(prometheus.NewGaugeFunc(
			prometheus.GaugeOpts{Name: "drover_certificate_expiry_timestamp_seconds", Help: "When this process's certificate expires."},
			func() float64 { return float64(credential.Expiry().Unix()) }))
	}
	return registry
}

// Config says what a monitor port shows.
type Config struct {
	Address string
	Metrics prometheus.Gatherer
	Ready   func() error
	// Page, if set, serves every other path.
	Page http.Handler
	Log  *slog.Logger
}

// Start listens until stop is called, and returns the address that it got.
func Start(config Config) (address string, stop func(), err error) {
	listener, err := net.Listen("tcp", config.Address)
	if err != nil {
		return "", nil, fmt.Errorf("--monitor: %w", err)
	}
	check := func(test func() error) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			if err := test(); err != nil {
				http.Error(w, link.Message(err), http.StatusServiceUnavailable)
			} else {
				_, _ = fmt.Fprintln(w, "ok") // the client has gone
			}
		}
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(config.Metrics, promhttp.HandlerOpts{MaxRequestsInFlight: 8}))
	mux.Handle("GET /healthz", check(func() error { return nil }))
	mux.Handle("GET /readyz", check(config.Ready))
	if config.Page != nil {
		mux.Handle("GET /", config.Page)
	}
	return listener.Addr().String(), link.Serve(listener, nil, mux, config.Log), nil
}
