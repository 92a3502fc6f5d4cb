package orchestrator

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
)

// strictCodecs refuse a request that they do not fully understand. Connect's own
// drop unknown fields, so a misspelt option would be carried out as if it were absent.
var strictCodecs = connect.WithHandlerOptions(
	connect.WithCodec(strictBinary{}),
	connect.WithCodec(strictJSON("json")),
	connect.WithCodec(strictJSON("json; charset=utf-8")),
)

type strictBinary struct{}

func (strictBinary) Name() string { return "proto" }

func (strictBinary) Marshal(message any) ([]byte, error) {
	return proto.Marshal(message.(proto.Message))
}

func (strictBinary) Unmarshal(data []byte, message any) error {
	request := message.(proto.Message)
	if err := proto.Unmarshal(data, request); err != nil {
		return err
	}
	return checkKnown(request.ProtoReflect())
}

// checkKnown fails on a field from a later schema. No request has a list or a map of messages.
func checkKnown(message protoreflect.Message) (err error) {
	if unknown := message.GetUnknown(); len(unknown) > 0 {
		number, _, _ := protowire.ConsumeTag(unknown)
		return fmt.Errorf("this server knows no field %d in %s; upgrade the servers", number, message.Descriptor().Name())
	}

	message.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		if field.Message() != nil && field.Cardinality() != protoreflect.Repeated {
			err = checkKnown(value.Message())
		}
		return err == nil
	})
	return err
}

type strictJSON string

func (c strictJSON) Name() string { return string(c) }

func (strictJSON) Marshal(message any) ([]byte, error) {
	return protojson.Marshal(message.(proto.Message))
}

const textAdvice = "give plain text in include_text, exclude_text or items_text"

func (strictJSON) Unmarshal(data []byte, message any) error {
	err := protojson.Unmarshal(data, message.(proto.Message))
	asked, hasGoal := message.(interface{ GetGoal() *droverv1.Goal })
	if !hasGoal {
		return err
	}
	if err != nil && strings.Contains(err.Error(), "bytes field") {
		return fmt.Errorf("%w; it takes base64, so %s", err, textAdvice)
	}
	if err != nil {
		return err
	}

	selection := goal.SelectionOf(asked.GetGoal())
	for _, pattern := range slices.Concat(selection.GetInclude(), selection.GetExclude()) {
		if !wasBase64(pattern, data) {
			return fmt.Errorf("include and exclude take base64, and one pattern decodes to %q; %s", pattern, textAdvice)
		}
	}
	return nil
}

// wasBase64 reports whether a request surely meant a pattern as base64. A word such as "logs" decodes
// too, but to noise that matches nothing. No word has padding, and noise is not printable text.
func wasBase64(pattern, request []byte) bool {
	// Some encoders escape these two.
	request = bytes.ReplaceAll(request, []byte(`\/`), []byte("/"))
	request = bytes.ReplaceAll(request, []byte(`\u003d`), []byte("="))
	spelt := func(encoding *base64.Encoding) bool {
		return bytes.Contains(request, []byte(`"`+encoding.EncodeToString(pattern)+`"`))
	}

	hasPadding := len(pattern)%3 != 0
	if hasPadding && (spelt(base64.StdEncoding) || spelt(base64.URLEncoding)) {
		return true
	}

	isText := utf8.Valid(pattern) && !bytes.ContainsFunc(pattern, unicode.IsControl)
	return isText && (!hasPadding || spelt(base64.RawStdEncoding) || spelt(base64.RawURLEncoding))
}
