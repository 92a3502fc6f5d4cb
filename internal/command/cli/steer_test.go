package cli

import (
	"log/slog"
	"sync"
	"testing"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/embedded"
)

// besideAMover returns an app whose state folder another engine holds, as a running droverctl would, until exit is called.
func besideAMover(t *testing.T) (a *app, exit func()) {
	t.Helper()
	state := t.TempDir()

	mover, err := embedded.Open(t.Context(), embedded.Config{State: state, Mover: true, Diskless: true, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	exit = sync.OnceFunc(func() {
		if err := mover.Close(); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(exit)

	a = newApp()
	a.command() // for the defaults of its flags
	a.state = state
	return a, exit
}

func TestALookReadsTheStateItselfIfTheMoverExits(t *testing.T) {
	a, exit := besideAMover(t)

	var hosted []bool
	err := a.look(t.Context(), func(s *session) error {
		hosted = append(hosted, s.hosting())
		exit()

		_, err := s.Status(t.Context(), &droverv1.StatusRequest{})
		return err
	})

	if err != nil {
		t.Fatal(err)
	}
	if len(hosted) != 2 || hosted[0] || !hosted[1] {
		t.Errorf("its sessions hosted the engine: %v, want only the second of two", hosted)
	}
}

func TestALookThatTheMoverRefusesIsNotRepeated(t *testing.T) {
	a, _ := besideAMover(t)

	tries := 0
	err := a.look(t.Context(), func(s *session) error {
		tries++
		_, err := s.Status(t.Context(), &droverv1.StatusRequest{Id: 7})
		return err
	})

	if connect.CodeOf(err) != connect.CodeNotFound || tries != 1 {
		t.Errorf("got %v after %d tries, want not found after one", err, tries)
	}
}
