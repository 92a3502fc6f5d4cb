package orchestrator

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestEveryServerSearchesTheProblems(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		w.disks["d0"].Put("photo", []byte("one"))
		w.disks["d1"].Put("photo", []byte("another"))
		w.start()
		w.ends(w.submit(drainOf("d0"), nil), "incomplete")

		for _, s := range w.servers {
			page := s.run.Load().node.Page()
			finds := func(query, want string) bool {
				answer := httptest.NewRecorder()
				page.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/problems.json?"+query, http.NoBody))
				return strings.Contains(answer.Body.String(), want)
			}

			w.until(s.name+" finds the problem", func() bool { return finds("migration=1&search=PHOTO", `"matching":1`) })
			if !finds("migration=1&search=film", `"matching":0`) || !finds("migration=9", `"stored":0`) {
				t.Errorf("%s finds what is not there", s.name)
			}
		}
	})
}
