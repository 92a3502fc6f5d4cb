package storage

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/drover/drover/storage/internal/vfs"
)

// failingWorld is a disk with an item that takes one of the ways through a delete.
type failingWorld struct {
	name    string
	prepare func(*site) []string
}

var failingWorlds = []failingWorld{
	{"file", func(s *site) []string { s.put("d/e/x", []byte("old")); return []string{"d/e/x"} }},
	{"links", func(s *site) []string { s.put("x", []byte("old")); s.link("x", "d/y"); return []string{"x", "d/y"} }},
	{"long name", func(s *site) []string { s.put(longName, []byte("old")); return []string{longName} }},
	{"symlink", func(s *site) []string { s.symlink("d/x", "target"); return []string{"d/x"} }},
	{"directory", func(s *site) []string { s.mkdir("d/x"); return []string{"d/x"} }},
}

// failEachCall runs a test once for each call that it makes on the disk, and fails that call.
// The test must pass the failure on in a fault or an error, unless the call is among the harmless.
func failEachCall(t *testing.T, harmless []string, test func(s *site, claim Claim) (*Fault, error), after func(s *site, before map[string]string, failed bool)) {
	harmless = append(harmless, "Close", "Evict")

	for _, world := range failingWorlds {
		for fs, traits := range map[string]vfs.Traits{"local": vfs.Local(), "careful": careful} {
			onDisk(t, world.name+"/"+fs, func(t *testing.T, _ *site) {
				for step := 1; ; step++ {
					s := memoryRig(quirks{}, quirks{}).a
					s.has(traits)
					claim := s.claim(world.prepare(s)...)
					before := s.tree("")
					time.Sleep(time.Second) // on the fake clock

					struck := failCall(s, step)
					fault, err := test(s, claim)
					s.memory().SetHook(nil)

					reported := strings.Contains(fmt.Sprint(fault, err), syscall.EIO.Error())
					// A local disk opens each directory once before it has to, to ask whether that folds case.
					retried := fs == "local" && fault == nil && err == nil && (*struck == "Open" || *struck == "Stat")
					if *struck != "" && !reported && !retried && !slices.Contains(harmless, *struck) {
						t.Errorf("call %d, %s, failed, and the outcome is %v, %v", step, *struck, fault, err)
					}
					after(s, before, fault != nil || err != nil)
					if *struck != "" {
						continue
					}

					if fault != nil || err != nil {
						t.Errorf("no call failed, and the outcome is %v, %v", fault, err)
					}
					return
				}
			})
		}
	}
}

// failCall fails the nth call on a disk, and returns where its name will be.
func failCall(s *site, n int) (struck *string) {
	struck = new(string)
	s.memory().SetHook(func(call string) error {
		n--
		if n != 0 {
			return nil
		}
		*struck = call
		return syscall.EIO
	})
	return struck
}

func first(faults []*Fault, err error) (*Fault, error) {
	if err != nil {
		return nil, err
	}
	return faults[0], nil
}

func TestNoFailureOfADeleteIsDropped(t *testing.T) {
	// A lease that cannot be asked about counts as broken. What is left of a long name's directories is swept later.
	harmless := []string{"LeaseHeld", "Rmdir"}

	t.Run("Delete", func(t *testing.T) {
		failEachCall(t, harmless, func(s *site, claim Claim) (*Fault, error) {
			return first(s.Delete(t.Context(), []Claim{claim}, noWitness, Options{}))
		}, func(s *site, before map[string]string, failed bool) {
			if left := s.tree(""); !failed && (len(left) == len(before) || len(filesOf(left)) > 0) {
				t.Errorf("it is reported as deleted, and the disk has %v", left)
			}
			if left := filesOf(s.tree(homeName + "/")); len(left) != 1 {
				t.Errorf("more than the marker is out of sight: %v", left)
			}
		})
	})

	t.Run("SetAside", func(t *testing.T) {
		failEachCall(t, harmless, func(s *site, claim Claim) (*Fault, error) {
			return first(s.SetAside(t.Context(), []Claim{claim}, Options{}))
		}, func(s *site, before map[string]string, failed bool) {
			kept := len(filesOf(s.tree(homeName + "/aside/")))
			left := len(filesOf(s.tree("")))
			if kept+left != len(filesOf(before)) || (left > 0 && !failed) {
				t.Errorf("of %v, %d are kept and %d left", before, kept, left)
			}
		})
	})
}

func TestNoFailureOfALookIsDropped(t *testing.T) {
	faultOf := func(proven []Proven, err error) (*Fault, error) {
		if err != nil {
			return nil, err
		}
		return proven[0].Fault, nil
	}

	for name, look := range map[string]func(*site, Claim) (*Fault, error){
		"Witness": func(s *site, c Claim) (*Fault, error) { return first(s.Witness(t.Context(), []Claim{c})) },
		"Examine": func(s *site, c Claim) (*Fault, error) { return faultOf(s.Examine(t.Context(), []Item{c.Item})) },
		"Prove": func(s *site, c Claim) (*Fault, error) {
			return faultOf(s.Prove(t.Context(), []Item{c.Item}, true, Options{}))
		},
		"Vouch": func(s *site, c Claim) (*Fault, error) {
			c.Proof.Version = Version{} // so that its content decides
			return faultOf(s.Vouch(t.Context(), []Claim{c}, Options{}))
		},
		"Send": func(s *site, c Claim) (*Fault, error) {
			var sink lastFault
			err := s.Source([]Piece{{Item: c.Item}}, Options{}).Send(t.Context(), []Want{{}}, &sink)
			return sink.fault, err
		},
		"Vouch unread": func(s *site, c Claim) (*Fault, error) { return faultOf(s.Vouch(t.Context(), []Claim{c}, Options{})) },
	} {
		t.Run(name, func(t *testing.T) {
			// A survivor needs no lease, and the map of holes is only advice.
			failEachCall(t, []string{"Lease", "Extent"}, look, func(*site, map[string]string, bool) {})
		})
	}
}

func TestFailureOfASinkEndsTheTransfer(t *testing.T) {
	onDisk(t, "at its first data", func(t *testing.T, s *site) {
		source := []Piece{{Item: s.files("x")[0].Item}}
		err := s.Source(source, Options{}).Send(t.Context(), []Want{{}}, &lastFault{refusal: syscall.EPIPE})
		if !errors.Is(err, syscall.EPIPE) {
			t.Errorf("got %v", err)
		}
	})
}

// lastFault is a sink that keeps nothing else, and answers all data with refusal.
type lastFault struct {
	fault   *Fault
	refusal error
}

func (*lastFault) Begin(int, *Header) error { return nil }

func (l *lastFault) Data(int64, []byte) error { return l.refusal }

func (l *lastFault) End(_ int, _ Digest, fault *Fault) error {
	l.fault = fault
	return nil
}
