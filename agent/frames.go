package agent

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

// A data stream is a run of frames: a kind byte, a 4-byte length and an 8-byte
// offset, both big-endian, then that many bytes.
const (
	frameBegin = iota + 1 // a BeginFrame
	frameData             // file content at the offset
	frameEnd              // an EndFrame
	framePing             // nothing: the sender is alive
	frameDone             // nothing: the stream is complete

	frameHeader = 13
	maxData     = 256 << 10
	// maxMessage leaves room for a file's xattrs.
	maxMessage = 16 << 20

	pingInterval = time.Second
	// flushInterval keeps a throttled sender from saving up data, which the receiver would then have to wait out again.
	flushInterval = 20 * time.Millisecond
	// silenceTime is how long a receiver waits for a frame.
	silenceTime = 10 * time.Second
)

var errGarbled = errors.New("the peer's message is garbled")

var (
	writers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, 2*maxData) }}
	readers = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, 16<<10) }}
	buffers = sync.Pool{New: func() any { return new([maxData]byte) }}
)

// frameWriter is the sink that encodes a stream.
type frameWriter struct {
	// turn is held while writing, which can block for as long as the receiver likes.
	turn    chan struct{}
	out     *bufio.Writer
	flushed time.Time
	scratch []byte
	// begin and end are used again for each piece.
	begin   linkv1.BeginFrame
	end     linkv1.EndFrame
	digest  storage.Digest
	stop    chan struct{}
	helpers sync.WaitGroup
	release func() bool
}

func newFrameWriter(ctx context.Context, stream io.Writer) *frameWriter {
	f := &frameWriter{out: writers.Get().(*bufio.Writer), turn: make(chan struct{}, 1), stop: make(chan struct{}), flushed: time.Now()}
	f.out.Reset(stream)
	f.helpers.Go(func() {
		for {
			select {
			case <-f.stop:
				return
			case <-time.After(pingInterval):
				f.turn <- struct{}{}
				_ = errors.Join(f.put(framePing, 0, nil), f.out.Flush()) // a failed write fails the next one too
				<-f.turn
			}
		}
	})
	interrupter, ok := stream.(link.Interrupter)
	if ok {
		// A frozen receiver must not keep a revoked transfer in its slot.
		f.release = context.AfterFunc(ctx, interrupter.Interrupt)
	}
	return f
}

// close ends the stream, as complete only if err is nil.
func (f *frameWriter) close(err error) error {
	close(f.stop)
	f.helpers.Wait()
	if err == nil {
		err = errors.Join(f.put(frameDone, 0, nil), f.out.Flush())
	}
	if f.release != nil {
		f.release()
	}
	f.out.Reset(nil)
	writers.Put(f.out)
	return err
}

func (f *frameWriter) put(kind byte, offset int64, p []byte) error {
	header := append(f.out.AvailableBuffer(), kind)
	header = binary.BigEndian.AppendUint32(header, uint32(len(p)))
	header = binary.BigEndian.AppendUint64(header, uint64(offset))
	if _, err := f.out.Write(header); err != nil {
		return err
	}

	_, err := f.out.Write(p)
	return err
}

func (f *frameWriter) message(kind byte, m proto.Message) (err error) {
	f.turn <- struct{}{}
	defer func() { <-f.turn }()

	f.scratch, err = proto.MarshalOptions{}.MarshalAppend(f.scratch[:0], m)
	if err != nil {
		return err
	}
	return f.put(kind, 0, f.scratch)
}

func (f *frameWriter) Begin(piece int, h *storage.Header) error {
	f.begin.Piece = uint32(piece)
	f.begin.Meta = metaTo(&h.Meta, f.begin.Meta)
	f.begin.Version = h.Version[:]
	f.begin.Size = h.Size
	f.begin.Data = h.Data
	f.begin.Dense = h.Dense
	return f.message(frameBegin, &f.begin)
}

func (f *frameWriter) Data(offset int64, p []byte) error {
	f.turn <- struct{}{}
	defer func() { <-f.turn }()

	if err := f.put(frameData, offset, p); err != nil {
		return err
	}
	if time.Since(f.flushed) < flushInterval {
		return nil
	}

	f.flushed = time.Now()
	return f.out.Flush()
}

func (f *frameWriter) End(piece int, digest storage.Digest, fault *storage.Fault) error {
	f.digest = digest
	f.end.Piece = uint32(piece)
	f.end.Digest = f.digest[:]
	f.end.Fault = faultTo(fault)
	return f.message(frameEnd, &f.end)
}

// readFrames feeds a stream to sink.
func readFrames(stream io.Reader, sink storage.Sink) error {
	in := readers.Get().(*bufio.Reader)
	buffer := buffers.Get().(*[maxData]byte)
	in.Reset(stream)
	defer func() {
		in.Reset(nil)
		readers.Put(in)
		buffers.Put(buffer)
	}()

	var header [frameHeader]byte
	for {
		if _, err := io.ReadFull(in, header[:]); err != nil {
			return brokenStream(err)
		}
		kind := header[0]
		length := binary.BigEndian.Uint32(header[1:])
		offset := int64(binary.BigEndian.Uint64(header[5:]))
		if length > maxMessage || (length > maxData && kind == frameData) {
			return errGarbled
		}

		p := buffer[:min(length, maxData)]
		if length > maxData {
			p = make([]byte, length)
		}
		if _, err := io.ReadFull(in, p); err != nil {
			return brokenStream(err)
		}

		if kind == frameDone {
			_, _ = in.ReadByte() // reaching the end lets the connection be used again
			return nil
		}
		if err := deliver(kind, offset, p, sink); err != nil {
			return err
		}
	}
}

func brokenStream(err error) error {
	return connect.NewError(connect.CodeUnavailable, fmt.Errorf("the stream from the source broke off: %w", err))
}

func deliver(kind byte, offset int64, p []byte, sink storage.Sink) error {
	switch kind {
	case framePing:
		return nil
	case frameData:
		return sink.Data(offset, p)
	case frameBegin:
		var begin linkv1.BeginFrame
		err := proto.Unmarshal(p, &begin)
		if err != nil || begin.Size < 0 {
			return errGarbled
		}
		meta, err := metaFrom(begin.Meta)
		if err != nil {
			return err
		}
		return sink.Begin(int(begin.Piece), &storage.Header{Meta: meta, Version: versionFrom(begin.Version), Size: begin.Size, Data: begin.Data, Dense: begin.Dense})
	case frameEnd:
		var end linkv1.EndFrame
		if err := proto.Unmarshal(p, &end); err != nil {
			return errGarbled
		}
		return sink.End(int(end.Piece), digestFrom(end.Digest), faultFrom(end.Fault))
	}
	return errGarbled
}
