package orchestrator

import (
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
)

func TestARequestIDServesOneRequestOnly(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		w.fill("f", 2, 2_000_000, on("d0"))
		w.start()
		first := &droverv1.SubmitRequest{Goal: drainOf("d0"), RequestId: "ticket"}
		for range 2 {
			m, err := ask(w, droverv1.ControlServiceHandler.Submit, first)
			if err != nil || m.Id != 1 {
				t.Fatalf("the request, and its repeat: %v, %v", m, err)
			}
		}

		_, otherGoal := ask(w, droverv1.ControlServiceHandler.Submit, &droverv1.SubmitRequest{Goal: drainOf("d1"), RequestId: "ticket"})
		_, steer := ask(w, droverv1.ControlServiceHandler.Steer, &droverv1.SteerRequest{Action: cancel, RequestId: "ticket"})
		_, forget := ask(w, droverv1.ControlServiceHandler.ForgetDisk, &droverv1.ForgetDiskRequest{Name: "d2", RequestId: "ticket"})
		for _, err := range []error{otherGoal, steer, forget} {
			if connect.CodeOf(err) != connect.CodeFailedPrecondition || !strings.Contains(err.Error(), "different request") {
				t.Errorf("another request with the ID: %v", err)
			}
		}
		w.ends(1, "done")
	})
}

func TestTextFieldsSelectAsBytesDo(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		w.put("logs/a", 10, "d0")
		w.put("films/b", 10, "d0")
		w.start()

		drain := drainOf("d0")
		drain.GetDrain().Selection = &droverv1.Selection{ExcludeText: []string{"logs"}, To: on("d1")}
		w.ends(w.submit(drain, nil), "done")
		w.wantLayout(layout{"logs/a": on("d0"), "films/b": on("d1")})

		target := &droverv1.Target{ItemsText: []string{"logs"}, DiskNames: on("d2"), Disks: []uint32{0}}
		w.ends(w.submit(&droverv1.Goal{Kind: &droverv1.Goal_Target{Target: target}}, nil), "done")
		w.wantLayout(layout{"logs/a": on("d2"), "films/b": on("d1")})
	})
}

func TestDoubtfulJSONIsRefused(t *testing.T) {
	excluding := func(pattern string) string {
		return `{"goal":{"drain":{"selection":{"exclude":["` + pattern + `"]}}}}`
	}
	refusals := map[string]string{
		`{"dry_run":true}`:           `unknown field "dry_run"`,
		`{"options":{"waiv":["x"]}}`: `unknown field "waiv"`,
		excluding("logs"):            "exclude_text",
		excluding("tmp"):             "exclude_text",
		excluding("TV"):              "exclude_text",
		excluding("*.tmp"):           "exclude_text",
		excluding("bG9ncw=="):        "",
		excluding("bG9ncw"):          "",
		excluding("dG1w"):            "",
		excluding(`eP\/+\/w==`):      "",
	}
	for request, want := range refusals {
		err := strictJSON("json").Unmarshal([]byte(request), &droverv1.SubmitRequest{})
		if (err == nil) != (want == "") || (err != nil && !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: got %v, want %q", request, err, want)
		}
	}
}

func TestAnOptionFromALaterClientIsRefused(t *testing.T) {
	options := &droverv1.Options{}
	options.ProtoReflect().SetUnknown([]byte{0xf8, 0x06, 1})
	data, err := proto.Marshal(&droverv1.SubmitRequest{Options: options})
	if err != nil {
		t.Fatal(err)
	}

	err = strictBinary{}.Unmarshal(data, &droverv1.SubmitRequest{})
	if err == nil || !strings.Contains(err.Error(), "field 111 in Options") {
		t.Errorf("got %v", err)
	}
}
