package table

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// formulaSigns start a formula. Some spreadsheets take the full-width signs too.
const formulaSigns = "=+-@＝＋－＠"

// LooksLikeFormula reports whether a spreadsheet might run a cell. They pass over leading blanks.
func LooksLikeFormula(cell string) bool {
	first, _ := utf8.DecodeRuneInString(cell)
	return unicode.IsSpace(first) || unicode.IsControl(first) || strings.ContainsRune(formulaSigns, first)
}

// GuardItem keeps an item from being taken for a formula. "./=1" names the same file as "=1".
func GuardItem(item string) string {
	if LooksLikeFormula(item) {
		return "./" + item
	}
	return item
}

// GuardText keeps any other cell, such as a disk's name, from being taken for a formula.
// A name that only looks guarded gets an apostrophe too, so that reading always takes off exactly one.
func GuardText(text string) string {
	if LooksLikeFormula(text) || looksGuarded(text) {
		return "'" + text
	}
	return text
}

// unguarded undoes [GuardText] for a name.
func unguarded(name string) string {
	if looksGuarded(name) {
		return name[1:]
	}
	return name
}

func looksGuarded(text string) bool {
	rest := strings.TrimLeft(text, "'")
	first, _ := utf8.DecodeRuneInString(rest)
	return rest != text && strings.ContainsRune(formulaSigns, first)
}
