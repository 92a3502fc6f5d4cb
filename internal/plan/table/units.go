package table

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"
)

type unitKind int

const (
	noUnit unitKind = iota
	sizeUnit
	rateUnit
)

// ParseRate reads bytes a second: a size with or without /s, such as 80MB/s, or
// bits as in 1 Gbit/s or 100Mbps.
func ParseRate(s string) (int64, error) { return parseQuantity(trim(s), rateUnit, false) }

// ParseSize reads bytes, as in 4096, 500MB or 1.5 GiB.
func ParseSize(s string) (int64, error) { return parseQuantity(trim(s), sizeUnit, false) }

func plainDigits(text []byte) (n int64, ok bool) {
	for _, c := range text {
		if c < '0' || c > '9' {
			return 0, false
		}
		n = 10*n + int64(c-'0')
	}
	return n, len(text) > 0 && len(text) <= 18
}

var (
	quantityForm = regexp.MustCompile(`^\+?([.,]?\d(?:[\d.,'’_\p{Zs}]*\d)?)([eE][-+]?\d{1,2})?\p{Zs}*([A-Za-z/ ]*)$`)
	unitForm     = regexp.MustCompile(`(?i)^(?:([kmgtpe])(i?))?(b|bytes?|bits?)?(/s|/sec|ps)?$`)
	groupedForm  = regexp.MustCompile(`^[1-9]\d{0,2}(?:\D\d{2,3})*\D\d{3}$`)
	notDigit     = regexp.MustCompile(`\D`)
	examples     = [...]string{noUnit: "a whole number", sizeUnit: "a size such as 4096, 500MB or 1.5 GiB", rateUnit: "a rate such as 80MB/s or 1 Gbit/s"}
	errMalformed = errors.New("malformed")
)

func parseQuantity(s string, kind unitKind, commaLocale bool) (int64, error) {
	const longest = 64
	value, err := (*big.Rat)(nil), errMalformed
	if len(s) <= longest {
		value, err = exactQuantity(s, kind, commaLocale)
	}
	switch {
	case errors.Is(err, errMalformed) && strings.HasPrefix(s, "-") && len(s) > 1:
		return 0, fmt.Errorf("%s is negative", quote(s))
	case errors.Is(err, errMalformed):
		return 0, fmt.Errorf("%s is not %s", quote(s), examples[kind])
	case err != nil:
		return 0, fmt.Errorf("%s is ambiguous: %w", quote(s), err)
	}
	value.Add(value, big.NewRat(1, 2))
	rounded := new(big.Int).Quo(value.Num(), value.Denom())
	if !rounded.IsInt64() {
		return 0, fmt.Errorf("%s is too large", quote(s))
	}
	return rounded.Int64(), nil
}

func exactQuantity(s string, kind unitKind, commaLocale bool) (*big.Rat, error) {
	parts := quantityForm.FindStringSubmatch(s)
	if parts == nil {
		return nil, errMalformed
	}
	scale, err := parseUnit(strings.ReplaceAll(parts[3], " ", ""), kind)
	if err != nil {
		return nil, err
	}
	whole := scale.Cmp(big.NewRat(1, 1)) == 0
	digits, err := plainDecimal(parts[1], whole && parts[2] == "", commaLocale)
	if err != nil {
		return nil, err
	}
	value, ok := new(big.Rat).SetString(digits + parts[2])
	if !ok || whole && !value.IsInt() {
		return nil, errMalformed
	}
	return value.Mul(value, scale), nil
}

func parseUnit(unit string, kind unitKind) (*big.Rat, error) {
	parts := unitForm.FindStringSubmatch(unit)
	if parts == nil || kind == noUnit && unit != "" {
		return nil, errMalformed
	}
	prefix, binary, base, per := parts[1], parts[2] != "", parts[3], parts[4]
	bits := strings.HasPrefix(strings.ToLower(base), "bit") || base == "b" && per == "ps"
	if kind == sizeUnit && (bits || per != "") {
		return nil, errMalformed
	}
	if kind == rateUnit && base == "b" && !bits && prefix != strings.ToLower(prefix) {
		return nil, fmt.Errorf("write %sB/s for bytes or %[1]sbit/s for bits", prefix+parts[2])
	}
	scale, step := big.NewRat(1, 1), big.NewRat(1000, 1)
	if binary {
		step.SetInt64(1024)
	}
	if bits {
		scale.SetFrac64(1, 8)
	}
	if prefix != "" {
		for range strings.Index("kmgtpe", strings.ToLower(prefix)) + 1 {
			scale.Mul(scale, step)
		}
	}
	return scale, nil
}

// plainDecimal drops digit grouping and marks decimals with a point. If whole is
// set, the number cannot have a fraction.
func plainDecimal(s string, whole, commaLocale bool) (string, error) {
	integer, fraction := s, "0"
	if i := strings.LastIndexAny(s, ".,"); i >= 0 && strings.IndexByte(s, s[i]) == i {
		grouping := false
		if groupedForm.MatchString(s) && !notDigit.MatchString(s[:i]) {
			// One mark before three digits could be either.
			switch {
			case whole && (s[i+1:] != "000" || s[i] == ',' && !commaLocale):
				grouping = true
			case whole:
				return "", fmt.Errorf("write %s000 or %[1]s", s[:i])
			case s[i] == ',' || commaLocale:
				return "", fmt.Errorf("write %s%s if %q separates thousands, or else %s0", s[:i], s[i+1:], s[i], s)
			}
		}
		if !grouping {
			integer, fraction = s[:i], s[i+1:]
		}
	}
	if marks := notDigit.FindAllString(integer, -1); len(marks) > 0 {
		if !groupedForm.MatchString(integer) || strings.Count(integer, marks[0]) != len(marks) {
			return "", errMalformed
		}
		integer = strings.ReplaceAll(integer, marks[0], "")
	}
	if notDigit.MatchString(fraction) {
		return "", errMalformed
	}
	return integer + "." + fraction, nil
}
