package agent

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func TestSnapraidsFilesAreFoundOnTheirDisk(t *testing.T) {
	config := filepath.Join(t.TempDir(), "snapraid.conf")
	text := "# content /mnt/d1/old\ncontent /var/list\ncontent\t/mnt/d1/meta/my list \r\ndata d1 /mnt/d1/\n2-parity /mnt/d10/p,/mnt/d1/p\n"
	if err := os.WriteFile(config, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}

	got := fmt.Sprintf("%q", snapraidFiles([]string{config + ".missing", config}, "/mnt/d1"))
	if want := `["meta/my list" "meta/my list.lock" "meta/my list.tmp" "p"]`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
