package execute

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/progress"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// Tidying says how much is tidied.
type Tidying int

const (
	// BetweenPasses removes the emptied directories, which the next scan would take for items.
	BetweenPasses Tidying = iota
	// AtTheEnd also finishes the created directories, clears staging, and lists what cannot be done.
	AtTheEnd
)

const (
	// tidyPage bounds the directories in one order, and tidyFanOut the disks that are tidied at once.
	tidyPage   = 10_000
	tidyFanOut = 64
)

// Tidy does what every pass so far has left for the disks' directories.
func (e *Executor) Tidy(ctx context.Context, when Tidying, patience time.Duration) error {
	pass := e.History.LastPass().Number
	work, err := e.foldersToTidy(pass, when)
	if err != nil {
		return err
	}

	phase := progress.Begin(ctx, progress.Tidying, countFolders(work))
	defer phase.End()

	var mu sync.Mutex
	var problems, restamped []*droverv1.Problem
	var group errgroup.Group
	group.SetLimit(tidyFanOut)
	for disk, folders := range work {
		group.Go(func() error {
			failed, changed := e.tidyDisk(ctx, disk, pagesOf(folders, when), patience, phase)

			mu.Lock()
			defer mu.Unlock()
			problems = append(problems, failed...)
			restamped = append(restamped, changed...)
			return ctx.Err()
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}

	// Listed at once, or the next pass would take them for empty directories that are to go.
	if err := e.Journal.CommitProblems(pass, restamped); err != nil {
		return err
	}
	if when == BetweenPasses {
		return nil
	}

	// An item may be listed already, and must still say where its copy was set aside.
	return e.Journal.CommitRemarks(pass, problems)
}

func (e *Executor) foldersToTidy(lastPass int, when Tidying) (map[string]*statev1.Folders, error) {
	work := map[string]*statev1.Folders{}

	// Newest first, so that the oldest values are set last.
	for pass := lastPass; pass > 0; pass-- {
		notes, err := e.History.Notes(pass)
		if err != nil {
			return nil, err
		}

		// An offline disk is waited for only at the end, and only if the last pass used it.
		awaited := when == AtTheEnd && pass == lastPass
		for disk, folders := range notes.Folders {
			if work[disk] == nil && (awaited || e.Disks.Online(disk)) {
				work[disk] = &statev1.Folders{}
			}
			if work[disk] == nil {
				continue
			}

			// A pass of format 1 has no stamps.
			stamps := make([]uint64, len(folders.Emptied))
			copy(stamps, folders.Stamps)
			work[disk].Emptied = append(work[disk].Emptied, folders.Emptied...)
			work[disk].Stamps = append(work[disk].Stamps, stamps...)

			if when == AtTheEnd {
				work[disk].Created = append(work[disk].Created, folders.Created...)
			}
		}
	}
	return work, nil
}

func countFolders(work map[string]*statev1.Folders) (count int) {
	for _, folders := range work {
		count += len(folders.Emptied) + len(folders.Created)
	}
	return count
}

// pagesOf cuts one disk's work into orders. There is always one.
func pagesOf(folders *statev1.Folders, when Tidying) (pages []*linkv1.TidyRequest) {
	// The oldest stamp stands, as the copy was made no earlier.
	stamps := map[string]uint64{}
	for i, stamp := range folders.Stamps {
		stamps[string(folders.Emptied[i])] = stamp
	}

	// Deepest first across pages too, and every removal before any time is set.
	emptied := folders.Emptied
	created := folders.Created
	slices.SortStableFunc(emptied, func(a, b []byte) int { return len(b) - len(a) })
	slices.SortStableFunc(created, func(a, b *linkv1.Folder) int { return len(b.Name) - len(a.Name) })

	for len(pages) == 0 || len(emptied)+len(created) > 0 {
		page := &linkv1.TidyRequest{Emptied: emptied[:min(len(emptied), tidyPage)]}
		page.Created = created[:min(len(created), tidyPage-len(page.Emptied))]
		for _, name := range page.Emptied {
			page.Stamps = append(page.Stamps, stamps[string(name)])
		}
		pages = append(pages, page)

		emptied = emptied[len(page.Emptied):]
		created = created[len(page.Created):]
	}

	pages[len(pages)-1].ClearStaging = when == AtTheEnd
	return pages
}

func (e *Executor) tidyDisk(ctx context.Context, disk string, pages []*linkv1.TidyRequest, patience time.Duration, phase *progress.Phase) (problems, restamped []*droverv1.Problem) {
	for _, page := range pages {
		job := e.Agents.NewJob()
		err := e.Retrier.Retry(ctx, patience, func(*wait.Tries) error {
			response, err := e.Agents.Tidy(ctx, disk, job, proto.CloneOf(page))
			for _, failed := range response.GetFailed() {
				problems = append(problems, problem.With(string(failed.Name), fmt.Sprintf("disk %s: %s", disk, failed.Reason)))
			}

			reason := fmt.Sprintf("its mode or owner on %s changed during the move, and its copies lack that change, so it stays", disk)
			restamped = append(restamped, problem.WithEach(response.GetRestamped(), reason)...)
			return err
		})

		if err != nil {
			return append(problems, problem.With("", "directories and staging were not tidied: "+link.Message(err))), restamped
		}
		phase.Add(len(page.Emptied)+len(page.Created), 0)
	}
	return problems, restamped
}
