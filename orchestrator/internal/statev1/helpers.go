// Package statev1 holds the messages that the raft log and its snapshots store.
package statev1

import (
	"cmp"
	"slices"
)

// SlotsInForce is the operator's number, or else the table's. It is 1 for nil.
func (d *Disk) SlotsInForce() uint32 {
	if d != nil && d.SetSlots != nil {
		return *d.SetSlots
	}
	return max(d.GetSlots(), 1)
}

// BandwidthInForce is the operator's rate, or else the table's, within a timetable's limit. For both, 0 is none.
func (d *Disk) BandwidthInForce(limit int64) int64 {
	rate := d.GetBandwidth()
	if d != nil && d.SetBandwidth != nil {
		rate = *d.SetBandwidth
	}

	if limit > 0 && (rate == 0 || limit < rate) {
		return limit
	}
	return rate
}

// HostBandwidths returns each host's link: the operator's rate, or else the lowest in any table. It is 0 for none.
func HostBandwidths(disks map[string]*Disk) map[string]int64 {
	rates := map[string]int64{}
	for _, d := range disks {
		if rate := d.GetRules().GetHostBandwidth(); rate > 0 {
			rates[d.Host] = min(cmp.Or(rates[d.Host], rate), rate)
		}
	}

	// The operator's rate is the same on all disks of a host that have one.
	for _, d := range disks {
		if d != nil && d.SetHostBandwidth != nil {
			rates[d.Host] = *d.SetHostBandwidth
		}
	}
	return rates
}

// CordonedInForce is the operator's word, or else the table's.
func (d *Disk) CordonedInForce() bool {
	if d != nil && d.SetCordoned != nil {
		return *d.SetCordoned
	}
	return d.GetRules().GetCordoned()
}

// MarkerID is the ID that the disk's marker has, if it has one.
func (d *Disk) MarkerID() string { return cmp.Or(d.GetMarker(), d.GetId()) }

// DueSince is the space that the items which have left since an earlier scan should have given back.
func (u *Usage) DueSince(before *Usage) int64 {
	left := before.GetItems() - u.Items

	// Compressed and shared data gives back only what it took.
	if before.GetItems() > before.GetUsed() {
		return int64(float64(left) * float64(before.Used) / float64(before.Items))
	}
	return left
}

// WithheldSince is the part of that space which is still in use.
func (u *Usage) WithheldSince(before *Usage) int64 {
	return u.DueSince(before) - (before.GetUsed() - u.Used)
}

// Bits is a set of small numbers, in the form in which it is stored.
type Bits []byte

// NewBits has room for n members.
func NewBits(n int) Bits { return make(Bits, (n+7)/8) }

// Has is false beyond the set's room.
func (b Bits) Has(i int32) bool { return int(i/8) < len(b) && b[i/8]&(1<<(i%8)) != 0 }

// IsEmpty reports whether the set has no member.
func (b Bits) IsEmpty() bool {
	return !slices.ContainsFunc(b, func(eight byte) bool { return eight != 0 })
}

// Add puts i in the set.
func (b Bits) Add(i int32) { b[i/8] |= 1 << (i % 8) }
