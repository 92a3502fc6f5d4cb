package table

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"

	"go.yaml.in/yaml/v3"
)

var yamlPosition = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

// parseYAML reads a list of mappings. Values keep their spelling, so that items
// called no, 007 or 2024-01-02 are not retyped.
func (r *reader) parseYAML(in *bufio.Reader) error {
	text, err := r.document(in, "the YAML file")
	if err != nil {
		return err
	}
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	rows := fieldRows{reader: r}
	for documents := 0; ; documents++ {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) && documents > 0 {
			return nil
		} else if errors.Is(err, io.EOF) {
			return errors.New("the file is empty; write [] for a table without rows")
		} else if err != nil {
			if at := yamlPosition.FindStringSubmatch(err.Error()); at != nil {
				r.line, _ = strconv.Atoi(at[1]) // 0 without a position
			}
			return fmt.Errorf("bad YAML: %s", yamlPosition.ReplaceAllString(err.Error(), ""))
		}
		list := document.Content[0]
		if r.line = list.Line; list.Kind != yaml.SequenceNode && (list.Tag != "!!null" || documents == 0) {
			return errNotARow
		}
		for _, row := range list.Content {
			r.line = row.Line
			fields, err := r.yamlFields(row)
			if err != nil {
				return err
			}
			if err := rows.add(fields); err != nil {
				return err
			}
		}
	}
}

func (r *reader) yamlFields(row *yaml.Node) (fields []field, err error) {
	if row.Kind != yaml.MappingNode {
		return nil, errNotARow
	}
	var size int64
	for pair := range slices.Chunk(row.Content, 2) {
		key, value := pair[0], pair[1]
		if key.Tag == "!!merge" {
			return nil, errors.New("merge keys (<<) are not read; write the values in each row")
		}
		if value.Kind == yaml.AliasNode {
			value = value.Alias
		}
		f := field{key: key.Value, value: value.Value}
		switch {
		case value.Kind != yaml.ScalarNode:
			f.fault = notPlain
		case value.Tag == "!!binary":
			f.fault = "is binary; write such an item in item_base64"
		case value.Tag == "!!null" && !slices.Contains(r.columns[:r.required], canonical(key.Value)):
			f.value = ""
		}
		if size += int64(len(f.value)); size > r.limits.row {
			return nil, tooLarge("the row", r.limits.row)
		}
		fields = append(fields, f)
	}
	return fields, nil
}
