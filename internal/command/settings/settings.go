// Package settings reads what both commands take besides their command lines:
// DROVER_* variables, a YAML file of flags, and the disks that an agent runs.
package settings

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"
)

// Variable is the environment variable that stands for a flag.
func Variable(flag string) string {
	return "DROVER_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// FromEnvironment sets each flag that is not set yet from its variable, unless skip says not to.
func FromEnvironment(flags *pflag.FlagSet, skip func(flag string) bool) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		value := os.Getenv(Variable(f.Name))
		if value == "" || f.Changed || f.Name == "help" || f.Name == "version" || (skip != nil && skip(f.Name)) {
			return
		}
		if setErr := flags.Set(f.Name, value); setErr != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", Variable(f.Name), setErr))
		}
	})
	return err
}

const maxFile = 1 << 20

// FromFile sets each flag that is not set yet from a YAML mapping of flag names to values or lists.
func FromFile(flags *pflag.FlagSet, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}

	text, err := io.ReadAll(io.LimitReader(file, maxFile+1))
	if err := errors.Join(err, file.Close()); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if len(text) > maxFile {
		return fmt.Errorf("%s: it is larger than 1 MiB", path)
	}

	var values yaml.Node
	if err := yaml.Unmarshal(text, &values); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if len(values.Content) == 0 {
		return nil
	}
	if values.Content[0].Kind != yaml.MappingNode {
		return fmt.Errorf("%s: want lines of the form \"flag: value\"", path)
	}

	pairs, seen := values.Content[0].Content, map[string]bool{}
	for ; len(pairs) >= 2; pairs = pairs[2:] {
		name := pairs[0].Value
		err := setFromNode(flags, name, pairs[1])
		if seen[name] {
			err = errors.New("it is given twice")
		}
		if seen[name] = true; err != nil {
			return fmt.Errorf("%s:%d: %s: %w", path, pairs[0].Line, name, err)
		}
	}
	return nil
}

func setFromNode(flags *pflag.FlagSet, name string, node *yaml.Node) error {
	flag := flags.Lookup(name)
	if flag == nil || name == "config" {
		return errors.New("there is no such setting")
	} else if flag.Changed {
		return nil
	}
	values := []*yaml.Node{node}
	if _, isList := flag.Value.(pflag.SliceValue); isList && node.Kind == yaml.SequenceNode {
		values = node.Content
	}
	for _, value := range values {
		if value.Kind != yaml.ScalarNode {
			return errors.New("want a plain value")
		} else if err := flags.Set(name, value.Value); err != nil {
			return err
		}
	}
	return nil
}
