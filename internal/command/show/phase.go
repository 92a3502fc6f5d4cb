package show

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/progress"
)

// Phase is one line on a long step, such as "scanning: 12,000 files and folders, 3.1 TB so far (8s)".
func Phase(p *droverv1.Phase) string {
	text := phaseCounts(p)

	// The time shows that the work goes on while a count stands still.
	if p.Seconds >= 1 {
		text += " (" + Duration(p.Seconds) + ")"
	}
	return text
}

func phaseCounts(p *droverv1.Phase) string {
	switch p.Name {
	case progress.Opening:
		return "opening the disks and the state folder"
	case progress.Reading:
		return fmt.Sprintf("reading: %s so far", Count(p.Done, "row"))
	case progress.Scanning:
		return fmt.Sprintf("scanning: %s files and folders, %s so far", humanize.Comma(p.Done), Bytes(p.Bytes))
	case progress.Planning:
		if p.Total == 0 {
			return "planning"
		}
		return "planning for " + Count(p.Total, "copy")
	case progress.Comparing:
		return fmt.Sprintf("comparing: %s, %s so far", doneOf(p, "copy"), Bytes(p.Bytes))
	case progress.Checking:
		return "checking for unfinished moves"
	case progress.Tidying:
		return "tidying: " + doneOf(p, "folder")
	}
	return Text(p.Name)
}

func doneOf(p *droverv1.Phase, noun string) string {
	if p.Total == 0 {
		return Count(p.Done, noun)
	}
	return humanize.Comma(p.Done) + " of " + Count(p.Total, noun)
}
