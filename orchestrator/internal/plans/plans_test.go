package plans

import (
	"reflect"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// FuzzPlan requires that whatever decodes as a plan survives being stored again.
func FuzzPlan(f *testing.F) {
	disks := []planner.Disk{{Name: "a", Slots: 1}, {Name: "b", Slots: 2}}
	copies := []planner.Copy{{Item: "large", Size: 1 << 25, Space: 1 << 25}, {Item: "x\xff", Links: 2, Inode: 1}, {Item: "y", Links: 2, Inode: 1}}
	plan, err := planner.Build(f.Context(), disks, copies, []planner.Row{{Item: ".", Disk: 1}}, planner.Options{})
	if err != nil {
		f.Fatal(err)
	}
	encoded := Encode(&Plan{Plan: plan, DiskNames: []string{"a", "b"}})
	if back, err := Decode(encoded); err != nil || !reflect.DeepEqual(back.Moves, plan.Moves) || !reflect.DeepEqual(back.Transfers, plan.Transfers) {
		f.Fatalf("the plan came back as %v, %v", back, err)
	}
	seed, _ := proto.Marshal(encoded)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		var stored statev1.Plan
		if proto.Unmarshal(data, &stored) != nil {
			return
		} else if plan, err := Decode(&stored); err == nil {
			if again, err := Decode(Encode(plan)); err != nil || !reflect.DeepEqual(again.Moves, plan.Moves) {
				t.Errorf("the plan came back as %v, %v", again, err)
			}
		}
	})
}
