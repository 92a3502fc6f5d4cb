package execute

import "fmt"

// These reasons are given in more than one place.

func changedOn(disk string) string {
	return fmt.Sprintf("it stays on %s: it changed during its move", disk)
}

func vanishedFrom(disk string) string {
	return fmt.Sprintf("it was renamed or deleted on %s after it was copied", disk)
}

func aliasReason(a, b string) string {
	return fmt.Sprintf("disks %s and %s seem to show the same files, so nothing more is moved between them", a, b)
}
