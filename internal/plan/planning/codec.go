package planning

import (
	"encoding/base64"
	"encoding/json"
	"strconv"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/drover/drover/api/droverv1"
)

// Both codecs count a request's entries before they decode it, as an empty entry
// takes two bytes on the wire and a hundred in memory. They refuse by leaving the
// message marked, since connect gives any decoding error the code invalid_argument.

// tooMany is the mark: the highest field number, which no message has.
var tooMany = protoreflect.RawFields(protowire.AppendVarint(protowire.AppendTag(nil, protowire.MaxValidNumber, protowire.VarintType), 1))

// refused finds the mark. Decoding leaves no other unknown field.
func refused(m proto.Message) bool { return len(m.ProtoReflect().GetUnknown()) > 0 }

type binaryCodec struct{}

func (binaryCodec) Name() string { return "proto" }

func (binaryCodec) Marshal(message any) ([]byte, error) {
	return proto.Marshal(message.(proto.Message))
}

func (binaryCodec) Unmarshal(data []byte, message any) error {
	m := message.(proto.Message)
	if binaryEntries(data, m.ProtoReflect().Descriptor()) > maxEntries {
		m.ProtoReflect().SetUnknown(tooMany)
		return nil
	}
	return proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(data, m)
}

// binaryEntries stops at damage, which decoding reports. No request's type contains itself.
func binaryEntries(data []byte, message protoreflect.MessageDescriptor) (entries int) {
	for len(data) > 0 {
		number, kind, size := protowire.ConsumeField(data)
		if size < 0 {
			break
		}
		if field := message.Fields().ByNumber(number); field != nil && field.IsList() {
			entries++
		} else if field != nil && field.Message() != nil && kind == protowire.BytesType {
			_, _, tagSize := protowire.ConsumeTag(data)
			inner, _ := protowire.ConsumeBytes(data[tagSize:])
			entries += binaryEntries(inner, field.Message())
		}
		data = data[size:]
	}
	return entries
}

// jsonCodec writes what a shell script expects, where protojson would quote 64-bit numbers.
type jsonCodec string

func (c jsonCodec) Name() string { return string(c) }

func (jsonCodec) Marshal(message any) ([]byte, error) {
	return append(appendMessage(nil, message.(proto.Message).ProtoReflect()), '\n'), nil
}

func (jsonCodec) Unmarshal(data []byte, message any) error {
	m := message.(proto.Message)
	if jsonEntries(data) > maxEntries {
		m.ProtoReflect().SetUnknown(tooMany)
		return nil
	}

	err := protojson.Unmarshal(data, m)
	if request, ok := m.(*droverv1.AssignChannelsRequest); ok && err != nil {
		if isMap, mapErr := readMapBody(data, request); isMap {
			return mapErr
		}
	}
	return err
}

// jsonEntries counts the entries of lists, an empty list as one.
func jsonEntries(data []byte) (entries int) {
	var lists uint64 // a bit for each open bracket, the innermost lowest; requests nest three deep
	quoted := false
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\':
			i++
		case quoted:
		case c == '[':
			lists, entries = lists<<1|1, entries+1
		case c == '{':
			lists <<= 1
		case c == ']' || c == '}':
			lists >>= 1
		case c == ',':
			entries += int(lists & 1)
		}
	}
	return entries
}

// appendMessage writes every field, zero or not, but for optional ones that are absent.
func appendMessage(out []byte, m protoreflect.Message) []byte {
	out = append(out, '{')
	for fields, i := m.Descriptor().Fields(), 0; i < fields.Len(); i++ {
		field := fields.Get(i)
		if field.HasPresence() && !m.Has(field) {
			continue
		} else if out[len(out)-1] != '{' {
			out = append(out, ',')
		}
		out = append(append(append(out, '"'), field.Name()...), '"', ':')
		if !field.IsList() {
			out = appendValue(out, field.Kind(), m.Get(field))
			continue
		}
		out = append(out, '[')
		for list, j := m.Get(field).List(), 0; j < list.Len(); j++ {
			if j > 0 {
				out = append(out, ',')
			}
			out = appendValue(out, field.Kind(), list.Get(j))
		}
		out = append(out, ']')
	}
	return append(out, '}')
}

func appendValue(out []byte, kind protoreflect.Kind, value protoreflect.Value) []byte {
	switch kind {
	case protoreflect.MessageKind:
		return appendMessage(out, value.Message())
	case protoreflect.StringKind:
		quoted, _ := json.Marshal(value.String()) // a string always marshals
		return append(out, quoted...)
	case protoreflect.BytesKind:
		return append(base64.StdEncoding.AppendEncode(append(out, '"'), value.Bytes()), '"')
	case protoreflect.DoubleKind:
		return strconv.AppendFloat(out, value.Float(), 'f', -1, 64)
	case protoreflect.Int32Kind, protoreflect.Int64Kind:
		return strconv.AppendInt(out, value.Int(), 10)
	default: // the other numbers, and booleans
		return append(out, value.String()...)
	}
}
