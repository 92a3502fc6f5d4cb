package table

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

func TestListsAreReadAsPeopleSaveThem(t *testing.T) {
	const text = "# to keep\n\n films/Café [1999] \n\"ends in a space \"\n#recycle\n'it''s'\n\"a\" and \"b\"\n"
	want := []string{"films/Café [1999]", "ends in a space ", "#recycle", "it's", `"a" and "b"`}

	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	legacy, _ := charmap.Windows1252.NewEncoder().String(text)
	for name, saved := range map[string]string{
		"plain":        text,
		"CRLF and BOM": byteOrderMark + strings.ReplaceAll(text, "\n", "\r\n"),
		"CR":           strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16":       wide,
		"Windows-1252": legacy,
	} {
		got, err := List(from(saved))
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}

	if _, err := List(from("first name\x00second name\x00")); err == nil {
		t.Error("names with NUL between them were taken for one")
	}
}

func TestTheCordonedColumn(t *testing.T) {
	disks, err := Disks(from("disk,cordoned\na,Yes\nb,\nc,FALSE\nd,1\n"))
	if err != nil || !disks[0].Cordoned || disks[1].Cordoned || disks[2].Cordoned || !disks[3].Cordoned {
		t.Errorf("got %+v, %v", disks, err)
	}

	_, err = Disks(from("disk,cordoned\na,perhaps\n"))
	if err == nil || !strings.Contains(err.Error(), "yes or no") {
		t.Errorf("got %v", err)
	}
}
