package table

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func from(text string) Source { return Source{Path: "-", Stdin: strings.NewReader(text)} }

// placements returns the rows without their lines, and the warnings.
func placements(src Source) (rows []Placement, warnings string, err error) {
	src.Warn = func(w string) { warnings += w + "\n" }
	err = Layout(src, func(p Placement) error {
		p.Line = 0
		rows = append(rows, p)
		return nil
	})
	return rows, warnings, err
}

func encoded(e encoding.Encoding, text string) string {
	out, err := e.NewEncoder().String(text)
	if err != nil {
		panic(err)
	}
	return out
}

func zipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	if _, err := io.WriteString(w, text); err != nil || w.Close() != nil {
		panic("gzip to memory failed")
	}
	return out.String()
}

const cleanLayout = "item,disk,size\n\"café, 1.mkv\",d1,1610612736\n007,d2,\n"

var savedForms = map[string]string{
	"clean":           cleanLayout,
	"byte-order mark": byteOrderMark + cleanLayout,
	"UTF-16 LE":       encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), cleanLayout),
	"UTF-16 BE, bare": encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), cleanLayout),
	"UTF-32":          encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), cleanLayout),
	"Windows-1252":    encoded(charmap.Windows1252, cleanLayout),
	"gzip":            zipped(byteOrderMark + cleanLayout),
	"CRLF":            strings.ReplaceAll(cleanLayout, "\n", "\r\n") + "\x1a",
	"CR":              strings.ReplaceAll(cleanLayout, "\n", "\r"),
	"no last newline": strings.TrimSpace(cleanLayout),
	"semicolons":      "sep=;\nitem;disk;size\ncafé, 1.mkv;d1;1,5 GiB\n007;d2\n",
	"tabs":            "item\tdisk\tsize\ncafé, 1.mkv\td1\t1.5 GiB\n007\td2\t\n",
	"headings":        " Size ,note,DISK,\"Item\",,\n1 610 612 736,x, d1 , \"café, 1.mkv\" ,,\n,,d2,007\n",
	"title and gaps":  "Plan for the 3.5\" shelf\n,,\n\n" + cleanLayout + "\n , ,\n# the end\n",
	"Markdown":        "```csv\n" + cleanLayout + "```\n",
	"joined files":    strings.Replace(cleanLayout, "\n007", "\n"+byteOrderMark+"item,disk,size\n007", 1),
	"path noise":      "item,disk,size\n\"././café, 1.mkv\",d1,1536MiB\n.//007/,d2,\n",
	"base64 wins":     "item,disk,size,item_base64\n\xff,d1,1.5GiB,Y2Fmw6ksIDEubWt2\n007,d2,,\n",
	"JSON":            `[{"item":"caf\u00e9, 1.mkv","disk":"d1","size":1610612736,"tags":[1]},` + "\n" + `{"Disk":"d2","item":"007","size":null}]`,
	"JSON lines":      `{"item":"café, 1.mkv","disk":"d1","size":"1.5 GiB"}` + "\n" + `{"item":"007","disk":"d2"}`,
	"YAML":            "# plan\n- item: café, 1.mkv\n  disk: d1\n  size: 1.5 GiB\n- {item: 007, disk: d2, size: ~}\n",
}

func TestSavedFormsReadAlike(t *testing.T) {
	want := []Placement{{Item: "café, 1.mkv", Disk: "d1", Size: 3 << 29}, {Item: "007", Disk: "d2", Size: -1}}
	for name, text := range savedForms {
		got, _, err := placements(Source{Path: "-", Stdin: iotest.OneByteReader(strings.NewReader(text))})
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestItemsKeepTheirSpelling(t *testing.T) {
	for text, want := range map[string]string{
		"item,disk\n a ,d\n":            " a ",
		"item,disk\n\"a\r\nb\",d\n":     "a\r\nb",
		"item,disk\n# notes,d\n":        "# notes",
		"item,disk\n3.5\" bay,d\n":      `3.5" bay`,
		"item,disk\na\\b..c,d\n":        `a\b..c`,
		"item,disk\n./,d\n":             ".",
		"item,disk\na/.drover,d\n":      "a/.drover",
		"disk,item\nd, \n":              " ",
		"disk,item_base64\nd,/w\n":      "\xff",
		`[{"item":1.10,"disk":"d"}]`:    "1.10",
		`[{"item":"\ufffd","disk":1}]`:  "\uFFFD",
		"- item: null\n  disk: d\n":     "null",
		"- item: 2024-01-02\n  disk: d": "2024-01-02",
	} {
		if got, _, err := placements(from(text)); err != nil || len(got) != 1 || got[0].Item != want {
			t.Errorf("%q: got %+v, %v; want %q", text, got, err, want)
		}
	}
}

func checkFault(t *testing.T, input string, err error, line int, cause string) {
	t.Helper()
	if e, ok := errors.AsType[*Error](err); !ok || e.Line != line || !strings.Contains(e.Error(), cause) {
		t.Errorf("%s: got %v; want line %d: %s", quote(input), err, line, cause)
	}
}

func TestFaultsNameLineAndCause(t *testing.T) {
	long := zipped("item,disk\n" + strings.Repeat("item,d\n", 5))
	for _, c := range []struct {
		text  string
		line  int
		cause string
	}{
		{"\n\n", 0, "empty"},
		{"PK\x03\x04....", 0, "save the sheet as CSV"},
		{long[:len(long)-4], 7, "incomplete gzip"},
		{"Title\nitme,disk\na,d\n", 2, `is "itme" misspelt?`},
		{"item,disk,Disk\n", 1, "twice"},
		{"item,disk\n\"a\nb\",d\n/etc,d\n", 4, "absolute"},
		{"item,disk\na/../b,d\n", 2, `".."`},
		{"item,disk\n./.drover/x,d\n", 2, "own files"},
		{"item,disk\na\x00,d\n", 2, "NUL"},
		{"item,disk\n,d\n", 2, "item is empty"},
		{"item,disk\na\n", 2, "disk is empty"},
		{"item,disk\na,\x1b[2J\n", 2, `"\x1b[2J"`},
		{"item,disk,\na,b,d\n", 2, "3 values under 2 headings"},
		{"item,disk\n\"a,d\nb,d\n", 2, "never closed"},
		{"item,disk\n\"a\"b,d\n", 2, "closing quote"},
		{"item,disk\né,d\n\xe9,d\n", 3, "line 2 is UTF-8 and line 3 is not"},
		{"item,disk\n\x81,d\n", 2, "neither"},
		{"item,disk,item_base64\na,d,!\n", 2, "not base64"},
		{"item;disk;size\na;d;1.500 GB\n", 2, "ambiguous"},
		{"[\n{\"item\":\"a\",\"disk\":\"d\"},\n{\"item\":\"b\"}]", 3, `no column "disk"`},
		{"[\n{\"item\":\"a\",\"disk\":\"d\"},\n{item}]", 3, "bad JSON"},
		{"[\n{\"item\":\"a\",\"disk\":\"d\"}", 2, "ends too soon"},
		{"[] []", 1, "more follows"},
		{`[["a","d"]]`, 1, "list of rows"},
		{`[{"item":"a","disk":["d","e"]}]`, 1, "one plain value"},
		{`[{"item":"\udcff","disk":"d"}]`, 1, "not valid Unicode"},
		{"- item: a\n  disk: d\n- item: [b\n", 2, "bad YAML"},
		{"- item: a\n  disk: d\n- <<: {disk: d}\n  item: b\n", 3, "merge keys"},
		{"---\nitem: a\n", 2, "list of rows"},
	} {
		_, _, err := placements(from(c.text))
		checkFault(t, c.text, err, c.line, c.cause)
	}
}

func TestWarnings(t *testing.T) {
	for text, want := range map[string]string{
		"item,disk,szie\n":               `standard input:1: ignoring column "szie"; did you mean "size"?`,
		"item,disk,Size (GB)\n":          `did you mean "size"?`,
		"item,disk\n\xe9,d\n\xe8,d\n":    ":2: not UTF-8",
		"disk, item\nd, a\nd, b\n":       ":2: the spaces around",
		"a,d\nitem,disk\n":               ":1: ignoring what looks like a row",
		"item,disk,size\na,d,5.4E+10\n":  "rounded",
		"Plan,,\nitem,disk,size,owner\n": "",
	} {
		_, got, err := placements(from(text))
		if err != nil || !strings.Contains(got, want) || strings.Count(got, "\n") != min(len(want), 1) {
			t.Errorf("%q: got %q, %v; want %q", text, got, err, want)
		}
	}
}

// endless repeats a text for ever.
type endless struct {
	text string
	at   int
}

func (e *endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i], e.at = e.text[e.at], (e.at+1)%len(e.text)
	}
	return len(p), nil
}

func TestLimitsEndEndlessInput(t *testing.T) {
	small := limits{file: 1 << 20, document: 1 << 14, row: 1 << 10, rows: 5000, blankRun: 100}
	for _, c := range []struct{ start, repeat, cause string }{
		{"", "x", "the line is larger"},
		{"", "\n", "empty"},
		{"", "title\n", "no column"},
		{"item,disk\n", "\n", "100 blank lines"},
		{"item,disk\n", "a,d\n", "5000 rows"},
		{"item,disk\n\"", "a\n", "closing quote"},
		{"item,disk\n", strings.Repeat("a", 900) + ",d\n", "the file is larger than the limit of 1.0 MiB"},
		{"", zipped("item,disk\n" + strings.Repeat(strings.Repeat("a", 900)+",d\n", 50)), "the unzipped file is larger"},
		{`[{"item":"`, "a", "the row is larger"},
		{`[{"item":"a","disk":"d"}`, " ", "the row is larger"},
		{"---\n", "- item: a\n", "the YAML file is larger"},
	} {
		r := layoutReader(Source{Path: "-", Stdin: io.MultiReader(strings.NewReader(c.start), &endless{text: c.repeat})}, func(Placement) error { return nil })
		r.limits = small
		if err := r.read(); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%q then %s: got %v, want %s", c.start, quote(c.repeat), err, c.cause)
		}
	}
}

func TestFiles(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "plan.yml.gz")
	if _, _, err := placements(Source{Path: path}); !errors.Is(err, fs.ErrNotExist) || strings.Count(err.Error(), path) != 1 {
		t.Errorf("missing file: %v", err)
	}
	_, _, err := placements(Source{Path: dir})
	checkFault(t, dir, err, 0, "directory")
	if err := os.WriteFile(path, []byte(zipped("[{item: a, disk: d},\n {item: b, disk: e}]")), 0o600); err != nil {
		t.Fatal(err)
	}
	unknown := errors.New("unknown disk")
	err = Layout(Source{Path: path}, func(p Placement) error { return map[string]error{"e": unknown}[p.Disk] })
	if !errors.Is(err, unknown) || err.Error() != path+":2: unknown disk" {
		t.Errorf("error from the callback: %v", err)
	}
}

// FuzzLayout checks that any input gives an *Error or rows that survive a round trip.
func FuzzLayout(f *testing.F) {
	for _, text := range savedForms {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		rows, _, err := placements(from(text))
		if _, ok := errors.AsType[*Error](err); err != nil && !ok {
			t.Fatalf("untyped error %v", err)
		}
		checkRoundTrip(t, rows...)
	})
}

func BenchmarkLayout(b *testing.B) {
	const rows = 10_000_000
	var block strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&block, "media/shows/season-%02d/episode-%06d.mkv,disk-%d,%d\n", i%20, i, i, i*1_000_003)
	}
	b.ReportAllocs()
	for b.Loop() {
		parts := []io.Reader{strings.NewReader("item,disk,size\n")}
		for range rows / 1000 {
			parts = append(parts, strings.NewReader(block.String()))
		}
		read := 0
		err := Layout(Source{Path: "-", Stdin: io.MultiReader(parts...)}, func(Placement) error { read++; return nil })
		if err != nil || read != rows {
			b.Fatal(read, err)
		}
	}
}
