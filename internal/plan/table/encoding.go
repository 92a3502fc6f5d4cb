package table

import (
	"bufio"
	"bytes"
	"fmt"
	"slices"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\uFEFF"

var otherFormats = []struct{ magic, advice string }{
	{"PK\x03\x04", "a workbook or zip archive; save the sheet as CSV"},
	{"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"},
	{"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it, or use gzip"},
	{"\xfd7zXZ", "compressed with xz; unpack it, or use gzip"},
	{"BZh9", "compressed with bzip2; unpack it, or use gzip"},
}

// narrowed converts UTF-16 and UTF-32 to UTF-8, and drops a byte-order mark.
func narrowed(in *bufio.Reader) (*bufio.Reader, error) {
	start, _ := in.Peek(8)
	for _, format := range otherFormats {
		if bytes.HasPrefix(start, []byte(format.magic)) {
			return nil, fmt.Errorf("this is %s", format.advice)
		}
	}
	if wide := wideEncoding(start); wide != nil {
		in = buffered(wide.NewDecoder().Reader(in))
	}
	for {
		if start, _ := in.Peek(len(byteOrderMark)); string(start) != byteOrderMark {
			return in, nil
		}
		_, _ = in.Discard(len(byteOrderMark)) // just peeked
	}
}

// wideEncoding goes by the byte-order mark or, without one, by the zero bytes
// around the first two letters.
func wideEncoding(start []byte) encoding.Encoding {
	if len(start) < 4 {
		return nil
	}
	switch s := string(start); {
	case s[:4] == "\xff\xfe\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case s[:4] == "\x00\x00\xfe\xff":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case s[:2] == "\xff\xfe", s[0] != 0 && s[1] == 0 && s[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case s[:2] == "\xfe\xff", s[0] == 0 && s[1] != 0 && s[2] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// charset tells UTF-8 from Windows-1252 as the text streams by. The first text
// beyond ASCII decides, and text that later disagrees is an error.
type charset struct {
	decidedOn int // a line, or 0
	legacy    bool
}

// toUTF8 converts text from the current line.
func (r *reader) toUTF8(text []byte) ([]byte, error) {
	if !slices.ContainsFunc(text, func(b byte) bool { return b >= utf8.RuneSelf }) {
		return text, nil
	}
	legacy := !utf8.Valid(text)
	if r.charset.decidedOn == 0 {
		r.charset = charset{r.line, legacy}
	}
	if legacy != r.charset.legacy {
		good, bad := r.charset.decidedOn, r.line
		if !legacy {
			good, bad = bad, good
		}
		return nil, fmt.Errorf("mixed encodings: line %d is UTF-8 and line %d is not; save the file as UTF-8, with any name that is not text in item_base64", good, bad)
	}
	if !legacy {
		return text, nil
	}
	decoded, err := charmap.Windows1252.NewDecoder().Bytes(text)
	if err != nil || bytes.ContainsRune(decoded, utf8.RuneError) {
		return nil, fmt.Errorf("%s is neither UTF-8 nor Windows-1252; save the file as UTF-8", quote(text))
	}
	r.warnOnce("charset", "not UTF-8, so read as Windows-1252; if accents come out wrong, save the file as UTF-8")
	return decoded, nil
}

// quote shows a value in a message, cut short and with nothing a terminal would act on.
func quote[T string | []byte](value T) string {
	const most = 80
	if len(value) > most {
		return fmt.Sprintf("%q…", value[:most])
	}
	return fmt.Sprintf("%q", value)
}
