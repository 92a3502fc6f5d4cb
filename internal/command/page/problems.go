package page

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/show"
)

const (
	// These bound one answer, however many problems there are.
	maxGroups   = 50
	maxExamples = 20
	// These bound the work of one search.
	maxSearchBytes = 1000
	maxSearchWords = 10
)

// foundProblems is the answer to a search.
type foundProblems struct {
	// Stored counts the problems that were searched, and Matching those that were found.
	Stored   int            `json:"stored"`
	Matching int            `json:"matching"`
	Groups   []problemGroup `json:"groups"`
	// Unlisted counts the groups that are left out.
	Unlisted int `json:"unlisted"`
}

type problemGroup struct {
	Count    int      `json:"count"`
	Advice   string   `json:"advice"`
	Examples []remark `json:"examples"`
}

// problemSearch answers problems.json. The problems are too many to send with every status.
type problemSearch struct {
	load func(migration uint64) []*droverv1.Problem

	// mu has searches take turns, so that viewers cannot use more than one core.
	mu sync.Mutex
	// groups were made from grouped, and serve until the problems change.
	grouped []*droverv1.Problem
	groups  []show.ProblemGroup
}

func (s *problemSearch) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	migration, err := strconv.ParseUint(r.FormValue("migration"), 10, 64)
	if err != nil {
		http.Error(w, "give a migration's ID, as in problems.json?migration=7&search=socket", http.StatusBadRequest)
		return
	}

	search := r.FormValue("search")
	words := strings.Fields(strings.ToLower(search))
	if len(search) > maxSearchBytes || len(words) > maxSearchWords {
		http.Error(w, "the search is too long; give fewer words", http.StatusBadRequest)
		return
	}

	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(s.find(migration, words)) // the client has gone
}

// find returns the problems that have all the words, by cause, the commonest first.
func (s *problemSearch) find(migration uint64, words []string) foundProblems {
	s.mu.Lock()
	defer s.mu.Unlock()

	problems := s.load(migration)
	if !slices.Equal(problems, s.grouped) {
		s.grouped = problems
		s.groups = show.GroupProblems(problems)
	}

	found := foundProblems{Stored: len(problems), Groups: []problemGroup{}}
	for _, whole := range s.groups {
		group := narrow(whole, words)
		if group.Count > 0 {
			found.Matching += group.Count
			found.Groups = append(found.Groups, group)
		}
	}

	slices.SortStableFunc(found.Groups, func(a, b problemGroup) int { return cmp.Compare(b.Count, a.Count) })
	found.Unlisted = max(len(found.Groups)-maxGroups, 0)
	found.Groups = found.Groups[:len(found.Groups)-found.Unlisted]
	return found
}

func narrow(whole show.ProblemGroup, words []string) problemGroup {
	group := problemGroup{Advice: whole.Advice}
	for _, problem := range whole.Problems {
		if !hasAll(problem, words) {
			continue
		}

		group.Count++
		if len(group.Examples) < maxExamples {
			group.Examples = append(group.Examples, remarkOn(problem.Item, problem.Reason))
		}
	}
	return group
}

// hasAll takes words in lower case.
func hasAll(problem *droverv1.Problem, words []string) bool {
	if len(words) == 0 {
		return true
	}

	text := strings.ToLower(string(problem.Item) + " " + problem.Reason)
	return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) })
}
