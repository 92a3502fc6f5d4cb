package plans

import "github.com/drover/drover/orchestrator/internal/statev1"

// NoteUnannounced stores placements in a pass's notes.
func NoteUnannounced(notes *statev1.Notes, placements []Placement) {
	for _, p := range placements {
		stored := &statev1.Placement{Item: []byte(p.Item), Disks: p.Disks, Added: p.Added, Removed: p.Removed}
		notes.Unannounced = append(notes.Unannounced, stored)
	}
}

// Unannounced reads them back.
func Unannounced(migration uint64, notes *statev1.Notes) (placements []Placement) {
	for _, p := range notes.Unannounced {
		placements = append(placements, Placement{Migration: migration, Item: string(p.Item), Disks: p.Disks, Added: p.Added, Removed: p.Removed})
	}
	return placements
}
