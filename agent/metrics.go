package agent

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/drover/drover/internal/link/linkv1"
)

type metrics struct {
	bytes                           *prometheus.CounterVec
	active, slots, up, size, unused *prometheus.GaugeVec
}

type diskMetrics struct {
	bytes                           prometheus.Counter
	active, slots, up, size, unused prometheus.Gauge
}

func newMetrics() *metrics {
	labels := []string{"disk"}
	gauge := func(name, help string) *prometheus.GaugeVec {
		return prometheus.NewGaugeVec(prometheus.GaugeOpts{Name: "drover_agent_" + name, Help: help}, labels)
	}
	return &metrics{
		bytes:  prometheus.NewCounterVec(prometheus.CounterOpts{Name: "drover_agent_payload_bytes_total", Help: "Payload sent, received or hashed, as counted against bandwidth."}, labels),
		active: gauge("active_transfers", "Slots in use."),
		slots:  gauge("slots", "Slots in force."),
		up:     gauge("disk_up", "1 if the agent holds the disk and its marker is in place."),
		size:   gauge("filesystem_size_bytes", "Size of the disk's filesystem."),
		unused: gauge("filesystem_free_bytes", "Free space on the disk's filesystem."),
	}
}

func (m *metrics) of(disk string) diskMetrics {
	return diskMetrics{
		bytes: m.bytes.WithLabelValues(disk), active: m.active.WithLabelValues(disk), slots: m.slots.WithLabelValues(disk),
		up: m.up.WithLabelValues(disk), size: m.size.WithLabelValues(disk), unused: m.unused.WithLabelValues(disk),
	}
}

func (m *diskMetrics) observe(state *linkv1.DiskReport) {
	if state.Claimed {
		m.up.Set(1)
	} else {
		m.up.Set(0)
	}
	m.size.Set(float64(state.Total))
	m.unused.Set(float64(state.Free))
}
